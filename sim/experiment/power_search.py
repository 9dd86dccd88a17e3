"""The least saturated power at which one scheme, at one code rate, reaches a frontier's target."""

from math import ceil, exp, inf, log, log10

from sim.experiment.case import Case
from sim.experiment.runner import Runner, Search
from sim.experiment.tasks import Task, scheme_tasks
from sim.link.config import LinkConfig
from sim.link.link import Link
from sim.link.ofdm.frame import FrameSettings
from sim.measure.error_counts import ErrorCounts, ErrorRates
from sim.measure.errors import BerSettings, crossing
from sim.measure.frontier import MOST_BACKOFF_DB, FrontierRow, FrontierSettings, saturation_db

_SNR_RANGE_DB = (-40.0, 70.0)
_FEW_ERRORS, _WIDEST_BRACKET_DB = 10, 0.5
_COARSE_STEP_DB, _FINE_STEPS_DB = 3.0, (1.5, 0.7)  # of the input back-off
# From a guess of the Es/N0. Where the error rate falls slowly, close points would show no slope.
_GUESS_STEP_WITH_FEC_DB, _GUESS_STEP_DB, _GUESS_STEP_IN_FADING_DB = 0.3, 0.5, 1.0
# The error rate must fall by so many half-widths of its interval to show its slope. Points so far
# under the target's Es/N0 are tried until it does.
_CLEAR_FALL, _SLOPE_STEPS_DB = 3.5, (0.5, 1.0, 2.0, 4.0, 8.0)
_MOST_SLOPE_BLER = 0.7  # above it, the curve bends towards 1
_ROUGH_ERRORS, _ROUGH_BLER = 30, 1e-3  # a lower target hardly moves the best clip ratio

Sides = dict[bool, tuple[float, ErrorRates]]
"""The nearest Es/N0 on either side of the target with its rates, by whether it meets the target."""


def error_task(case: Case, settings: FrontierSettings, esn0_db: float) -> Task[ErrorCounts]:
    """For a case of one scheme."""
    errors = settings.block_errors
    most = symbols_for(case.link, 2 * errors, settings.target_bler)
    ber = BerSettings(esn0_db=[esn0_db], min_block_errors=errors, max_symbols=most)
    (task,) = scheme_tasks(case.measuring(ber=ber), case.schemes[0])
    return task


def symbols_for(link: Link, block_errors: int, bler: float) -> int:
    """The symbols, in whole frames, that give so many block errors at this error rate."""
    return ceil(block_errors / bler / link.transmitter.blocks) * link.frame.symbols


def fades(link: Link) -> bool:
    return link.channel.stated_statistics != "awgn"


def input_backoff_db(case: Case) -> float:
    amplifier = case.link_config.amplifier
    assert amplifier and amplifier.input_backoff_db is not None
    return amplifier.input_backoff_db


class PowerSearch:
    """`case` holds the scheme alone, at the least back-off that the limits allow."""

    def __init__(self, case: Case, settings: FrontierSettings, runner: Runner) -> None:
        self.case, self.settings, self.runner = case, settings, runner
        self.least = input_backoff_db(case)
        self.rows: dict[float, FrontierRow] = {}
        """By the input back-off."""

    def best_row(self, limited: bool) -> Search[FrontierRow]:
        """Beyond a limit's back-off, more is tried only where one point shows that it pays."""
        yield from self._try(self.least)
        if limited and not (yield from self._more_backoff_pays()):
            return self.rows[self.least]
        if self._power(self.least) == inf:
            yield from self._try(MOST_BACKOFF_DB)
            if self._power(MOST_BACKOFF_DB) == inf:
                return self.rows[self.least]
        best, backoff = self.least, self.least
        while backoff < MOST_BACKOFF_DB:
            backoff = min(round(backoff + _COARSE_STEP_DB, 1), MOST_BACKOFF_DB)
            yield from self._try(backoff)
            if self._power(backoff) > self._power(best) + (self.rows[best]["uncertainty_db"] or 0):
                break
            best = min(best, backoff, key=self._power)
        for step in _FINE_STEPS_DB:
            near = (round(best + sign * step, 1) for sign in (-1, 1))
            for backoff in [each for each in near if self.least <= each <= MOST_BACKOFF_DB]:
                yield from self._try(backoff)
            best = min(self.rows, key=self._power)
        return self.rows[best]

    def _power(self, backoff: float) -> float:
        found = self.rows[backoff]["saturated_snr_db"]
        return inf if found is None else found

    def _more_backoff_pays(self) -> Search[bool]:
        """Whether the same amplifier, driven a little less, is surely better than the target."""
        row, backoff = self.rows[self.least], round(self.least + _FINE_STEPS_DB[0], 1)
        needed, uncertainty = row["saturated_snr_db"], row["uncertainty_db"] or 0
        if needed is None or backoff > MOST_BACKOFF_DB:
            return needed is None
        case = self.case.with_backoff(backoff)
        level = needed - uncertainty - saturation_db(case.link)
        rates = yield from _rates(case, self.settings, self.runner, round(level, 2))
        return rates["bler_high"] < self.settings.target_bler

    def _try(self, backoff: float) -> Search[None]:
        if backoff not in self.rows:
            case = self.case if backoff == self.least else self.case.with_backoff(backoff)
            self.rows[backoff] = yield from frontier_row(case, self.settings, self.runner)


def _rates(
    case: Case, settings: FrontierSettings, runner: Runner, esn0_db: float
) -> Search[ErrorRates]:
    yield [task := error_task(case, settings, esn0_db)]
    return runner.tally(task).counts.rates()


def _bracket(
    case: Case, settings: FrontierSettings, runner: Runner, guess_db: float | None
) -> Search[Sides | None]:
    """Step out from a guess or Shannon's limit until two points hold the target, then close in."""
    link, target, sides = case.link, settings.target_bler, Sides()
    rate = link.scheme.bits / link.scheme.symbols / len(link.scheme.tones)
    level, step = round(2 * (10 * log10((2**rate - 1) / link.antennas) + 3)) / 2, 1.0
    widest = _WIDEST_BRACKET_DB
    if guess_db is not None and _SNR_RANGE_DB[0] < guess_db < _SNR_RANGE_DB[1]:
        step = _GUESS_STEP_WITH_FEC_DB if link.scheme.fec else _GUESS_STEP_DB
        step = _GUESS_STEP_IN_FADING_DB if fades(link) else step
        level = round(guess_db - step / 2, 1)  # so that the next point is on its other side
        widest = max(widest, step)
    while _SNR_RANGE_DB[0] <= level <= _SNR_RANGE_DB[1]:
        rates = yield from _rates(case, settings, runner, level)
        met = rates["bler"] < target
        sides[met] = level, rates
        if len(sides) == 1:
            level, step = round(level + (-step if met else step), 9), 2 * step
            continue
        gap = sides[True][0] - sides[False][0]
        if gap <= (widest / 4 if sides[True][1]["block_errors"] < _FEW_ERRORS else widest) + 1e-6:
            break
        level = round(sides[False][0] + gap / 2, 9)
    return sides if len(sides) == 2 else None


def _crossing(sides: Sides, target: float) -> tuple[float, float]:
    (low, above), (high, below) = sides[False], sides[True]
    if not below["bler"]:  # the curve is too steep to have errors on both sides
        return high, high - low
    return crossing((low, high), above, below, "bler", target)


def _uncertainty_db(
    case: Case, settings: FrontierSettings, runner: Runner, sides: Sides
) -> Search[float]:
    """Where chance may have put the two points on their sides, it also made them look steep.

    They then count as one point, and the slope comes from another further off.
    """
    (low, above), (high, below) = sides[False], sides[True]
    half_width = log(above["bler"] / above["bler_low"])
    least_rate = below["bler"] * exp(_CLEAR_FALL * half_width)
    if above["bler"] >= least_rate:
        return _crossing(sides, settings.target_bler)[1]
    for step in _SLOPE_STEPS_DB:
        far = yield from _rates(case, settings, runner, round(low - step, 9))
        if far["bler"] >= min(least_rate, _MOST_SLOPE_BLER):
            break
    fall = log(max(far["bler"], above["bler"]) / below["bler"])
    return half_width * (high - low + step) / fall


def needed_esn0_db(
    case: Case, settings: FrontierSettings, runner: Runner, guess_db: float | None = None
) -> Search[float | None]:
    """The Es/N0 at the target, if any reaches it."""
    sides = yield from _bracket(case, settings, runner, guess_db)
    return _crossing(sides, settings.target_bler)[0] if sides else None


def needed_sinr_db(case: Case, settings: FrontierSettings, runner: Runner) -> Search[float]:
    """What the scheme needs, roughly, with nothing but white noise on its tones.

    Distortion fades with the signal, so this is the need to weigh it against in fading too.
    """
    plain = case.with_config(LinkConfig(frame=FrameSettings(symbols=case.link.frame.symbols)))
    errors, target = (
        min(settings.block_errors, _ROUGH_ERRORS),
        max(settings.target_bler, _ROUGH_BLER),
    )
    rough = settings.model_copy(update={"block_errors": errors, "target_bler": target})
    needed = yield from needed_esn0_db(plain, rough, runner)
    return _SNR_RANGE_DB[1] if needed is None else needed


def frontier_row(
    case: Case, settings: FrontierSettings, runner: Runner, guess_db: float | None = None
) -> Search[FrontierRow]:
    """For a transmitter with nothing left to choose."""
    esn0_db = uncertainty = None
    if sides := (yield from _bracket(case, settings, runner, guess_db)):
        esn0_db = _crossing(sides, settings.target_bler)[0]
        uncertainty = yield from _uncertainty_db(case, settings, runner, sides)
    link, scheme, amplifier = case.link, case.link.scheme, case.link.transmitter.amplifier
    assert amplifier is not None
    sent = scheme.bits * link.transmitter.blocks / link.frame.length
    row: FrontierRow = {
        "scheme": case.schemes[0].name,
        "fec_rate": scheme.facts().get("fec_rate", 1.0),
        "block_bits": scheme.bits,
        "bits_per_tone": (1 - settings.target_bler) * sent / len(link.grid.tones),
        "output_backoff_db": amplifier.point.output_backoff_db,
        "esn0_db": esn0_db,
        "saturated_snr_db": None if esn0_db is None else esn0_db + saturation_db(link),
        "uncertainty_db": uncertainty,
        "input_backoff_db": input_backoff_db(case),
    }
    if (reduction := case.link_config.crest_reduction) and reduction.clip_ratio_db is not None:
        row["clip_ratio_db"] = reduction.clip_ratio_db
    return row
