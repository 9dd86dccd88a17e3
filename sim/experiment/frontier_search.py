"""The searches behind a frontier. Each step is an ordinary task, so they resume like any run."""

import warnings
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field
from math import ceil, log, log10
from typing import Any

import numpy as np

from sim.core.errors import InputError, SimWarning
from sim.experiment.case import MOST_BACKOFF_DB, Case
from sim.experiment.runner import Runner
from sim.experiment.study import Study, entries_of
from sim.experiment.sweeps import Place
from sim.experiment.tasks import Task, scheme_tasks
from sim.link.ofdm.grid import Grid
from sim.link.schemes.fec_settings import FecSettings
from sim.measure.error_counts import ErrorCounts, ErrorRates
from sim.measure.errors import BerSettings
from sim.measure.frontier import best_ranges, normal_approximation
from sim.measure.spectrum import spectrum_figures

_BACKOFFS_DB = np.arange(-60, 10 * MOST_BACKOFF_DB + 1) / 10  # at the input
_SNR_RANGE_DB = (-40.0, 70.0)
_FEW_ERRORS = 10
Row = dict[str, Any]


@dataclass
class Contender:
    """One scheme. `case` holds it alone, at the least back-off so far known to meet the limits."""

    case: Case
    limited_by: str | None = None
    problem: str | None = None
    rows: list[Row] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.case.schemes[0].name


def study_of(cases: list[tuple[Place, Case]]) -> Study:
    return Frontier(cases[0][1]) if cases[0][1].frontier else Study(cases)


class Frontier(Study):
    def __init__(self, case: Case) -> None:
        """Refuses at once what could not be searched."""
        assert case.frontier is not None and case.spectrum is not None
        self.settings = case.frontier
        self.limits = self.settings.limits(bool(case.spectrum.emission_points))
        gapless = not (np.diff(case.grid.allowed()) > 1).any()
        if not self.limits:
            raise InputError(
                "[frontier] has no limit to find a back-off for: give min_notch_depth_db or "
                "min_aclr_db, or an emission mask in [spectrum]"
            )
        for key in self.limits:
            if gapless if "notch" in key else "mask" in key and not case.spectrum.emission_points:
                missing = "the tones have no gap" if "notch" in key else "[spectrum] has no mask"
                raise InputError(
                    f"[frontier]: min_{key} cannot be checked, as {missing}: remove it"
                )
        self.contenders = [Contender(case.alone(name)) for name in case.links]
        self._codes = {each.name: self._usable_codes(each.case) for each in self.contenders}
        if self.settings.rates and not any(s.fec_settings for s in case.schemes):
            message = "[frontier] rates does nothing, as no scheme has fec"
            warnings.warn(message, SimWarning, stacklevel=2)
        super().__init__([({}, case)])

    def _usable_codes(self, case: Case) -> list[FecSettings | None]:
        (link,), fec = case.links.values(), case.schemes[0].fec_settings
        codes = [fec]
        if fec and (rates := self.settings.rates):
            codes = [
                fec.near_rate(r, link.scheme.inner_scheme.bits, link.frame.symbols)
                if r < 1
                else None
                for r in rates
            ]
        by_size = {}
        for code in codes:
            variant = case.with_fec(code)
            self._point(variant, 0)  # refuses a scheme that cannot be decoded
            scheme = variant.links[case.schemes[0].name].scheme
            by_size[scheme.bits / scheme.symbols] = code
        return list(by_size.values())

    def start(self, runner: Runner) -> None:
        for each in self.contenders:
            runner.follow(self._search(each, runner))

    def finish(self, runner: Runner) -> None:
        """Each scheme is shown at its own back-off."""
        self.entries = entries_of([({}, each.case) for each in self.contenders])
        runner.add(self.tasks)

    def _search(self, each: Contender, runner: Runner) -> Iterator[list[Task]]:
        yield from self._find_backoff(each, runner)
        for code in () if each.problem else self._codes[each.name]:
            runner.follow(self._find_snr(each, each.case.with_fec(code), runner))
        yield list(scheme_tasks(each.case, each.case.schemes[0]))

    def _find_backoff(self, each: Contender, runner: Runner) -> Iterator[list[Task]]:
        """Bisect. Every back-off meets the same symbols, so the figures move smoothly."""
        base, low, high = each.case, -1, len(_BACKOFFS_DB) - 1
        if broken := (yield from self._broken_limit(base, runner)):
            each.problem = f"misses min_{broken} at any back-off"
        while high - low > 1 and not each.problem:
            middle = (low + high) // 2
            case = base.with_backoff(float(_BACKOFFS_DB[middle]))
            if broken := (yield from self._broken_limit(case, runner)):
                low, each.limited_by = middle, broken
            else:
                high, each.case = middle, case

    def _broken_limit(self, case: Case, runner: Runner) -> Generator[list[Task], None, str | None]:
        task = scheme_tasks(case.measuring(spectrum=case.spectrum), case.schemes[0]).spectrum
        assert task is not None and case.spectrum is not None
        yield [task]
        found: Mapping[str, Any] = spectrum_figures(
            runner.tally(task).counts, case.spectrum, Grid.of(case.grid)
        )
        return next((key for key, least in self.limits.items() if found[key] < least), None)

    def _point(self, case: Case, esn0_db: float) -> Task[ErrorCounts]:
        link, errors = case.links[case.schemes[0].name], self.settings.block_errors
        frames = ceil(2 * errors / self.settings.target_bler / link.transmitter.blocks)
        ber = BerSettings(
            esn0_db=[esn0_db], min_block_errors=errors, max_symbols=frames * link.frame.symbols
        )
        (task,) = scheme_tasks(case.measuring(ber=ber), case.schemes[0])
        return task

    def _find_snr(self, each: Contender, case: Case, runner: Runner) -> Iterator[list[Task]]:
        """Step out from Shannon's limit until two points bracket the target, then close in."""
        link, target = case.links[each.name], self.settings.target_bler
        rate = link.scheme.bits / link.scheme.symbols / len(link.scheme.tones)
        level = round(2 * (10 * log10((2**rate - 1) / link.antennas) + 3)) / 2
        sides: dict[bool, tuple[float, ErrorRates]] = {}  # by whether the target is met
        step = 1.0
        while _SNR_RANGE_DB[0] <= level <= _SNR_RANGE_DB[1]:
            yield [task := self._point(case, level)]
            rates = runner.tally(task).counts.rates()
            met = rates["bler"] < target
            sides[met] = level, rates
            if len(sides) == 1:
                level, step = level + (-step if met else step), 2 * step
                continue
            gap, few = (
                sides[True][0] - sides[False][0],
                sides[True][1]["block_errors"] < _FEW_ERRORS,
            )
            if gap <= (0.125 if few else 0.5):
                break
            level = sides[False][0] + gap / 2
        each.rows.append(self._row(each, case, sides))

    def _row(self, each: Contender, case: Case, sides: dict[bool, tuple[float, ErrorRates]]) -> Row:
        link, target = case.links[each.name], self.settings.target_bler
        transmitter, scheme = each.case.links[each.name].transmitter, link.scheme
        amplifier = transmitter.amplifier
        assert amplifier is not None
        sent = scheme.bits * link.transmitter.blocks / link.frame.length
        row = {
            "fec_rate": scheme.facts().get("fec_rate", 1.0),
            "block_bits": scheme.bits,
            "bits_per_tone": (1 - target) * sent / len(link.grid.tones),
            "output_backoff_db": amplifier.point.output_backoff_db,
        } | dict.fromkeys(("esn0_db", "saturated_snr_db", "uncertainty_db"))
        if len(sides) < 2:
            return row
        esn0_db, uncertainty = _crossing(*sides[False], *sides[True], target)
        # Es is what arrives on the scheme's own tones; the noise counts over all that are allowed.
        peak = (
            amplifier.point.saturation
            * amplifier.input_power
            * link.grid.fft_size
            / transmitter.energy
        )
        saturated = esn0_db + 10 * log10(peak * len(scheme.tones) / len(link.grid.tones))
        return row | {
            "esn0_db": esn0_db,
            "saturated_snr_db": saturated,
            "uncertainty_db": uncertainty,
        }

    def tables(self) -> dict[str, list[Row]]:
        return {"frontier": self._rows()}

    def _rows(self) -> list[Row]:
        return [
            {"scheme": each.name} | row
            for each in self.contenders
            for row in sorted(each.rows, key=lambda row: row["bits_per_tone"])
        ]

    def summary(self) -> Row:
        rows, links = self._rows(), [each.case.links[each.name] for each in self.contenders]
        problems = {each.name: each.problem for each in self.contenders if each.problem}
        for each in self.contenders:
            if missed := [row["fec_rate"] for row in each.rows if row["esn0_db"] is None]:
                rates = ", ".join(f"{rate:.2g}" for rate in sorted(missed))
                problems[each.name] = f"never reaches the target at the code rate {rates}"
        found = {
            "target_bler": self.settings.target_bler,
            "limits": self.limits,
            "limited_by": {each.name: each.limited_by for each in self.contenders},
            "best": best_ranges(rows),
            "problems": problems,
        }
        levels, link = [r["saturated_snr_db"] for r in rows if r["esn0_db"] is not None], links[0]
        if levels and link.channel.stated_statistics == "awgn" and not link.needs_samples:
            x = np.linspace(min(levels) - 6, max(levels), 60)
            uses = len(link.grid.tones) * max(each.scheme.symbols for each in links)
            y = normal_approximation(x + 10 * log10(link.antennas), uses, self.settings.target_bler)
            points = np.c_[x, y * (1 - self.settings.target_bler)]
            found["limit"] = points[y > 0].round(4).tolist()
        return {"frontier": found}


def _crossing(
    low: float, above: ErrorRates, high: float, below: ErrorRates, target: float
) -> tuple[float, float]:
    """Linear in dB and log BLER, and the half-width that the worse of the two intervals gives."""
    if not below["bler"]:
        return high, high - low
    slope = log(above["bler"] / below["bler"]) / (high - low)
    spread = max(log(rates["bler_high"] / rates["bler"]) for rates in (above, below))
    return low + log(above["bler"] / target) / slope, spread / slope
