"""The searches behind a frontier. Each step is an ordinary task, so they resume like any run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from math import inf, log10

import numpy as np

from sim.core.errors import warn_user
from sim.experiment.backoff_search import Tuned, least_backoff
from sim.experiment.case import Case
from sim.experiment.crest_search import CrestSearch, least_power_for
from sim.experiment.power_search import (
    PowerSearch,
    error_task,
    frontier_row,
    input_backoff_db,
    needed_sinr_db,
)
from sim.experiment.result_tables import Row
from sim.experiment.runner import Runner, Search, Wait
from sim.experiment.study import Study
from sim.experiment.sweeps import Place, place_columns
from sim.experiment.transmitter_search import tunes_crest_reduction
from sim.experiment.winners import winner_text
from sim.files.names import file_stems
from sim.link.schemes.fec_settings import FecSettings
from sim.measure.frontier import (
    BestRange,
    FrontierRow,
    FrontierSettings,
    best_ranges,
    normal_approximation,
)


@dataclass
class RatePoint:
    """One code rate's transmitter, and what it needs. It has no row if it misses the limits."""

    tuned: Tuned
    row: FrontierRow | None


@dataclass
class Contender:
    """One scheme at one place in the sweeps. `case` holds it alone, with a free back-off."""

    place: Place
    case: Case
    codes: list[FecSettings | None]
    shown: Tuned | None = None
    """The transmitter that the tables show."""
    points: list[RatePoint] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.case.schemes[0].name

    @property
    def settings(self) -> FrontierSettings:
        assert self.case.frontier is not None
        return self.case.frontier

    @property
    def rows(self) -> list[FrontierRow]:
        found = (point.row for point in self.points if point.row)
        return sorted(found, key=lambda row: row["bits_per_tone"])

    @property
    def limited_by(self) -> str | None:
        return self.shown.limited_by if self.shown and not self.shown.problem else None

    @property
    def problem(self) -> str | None:
        if missed := [row["fec_rate"] for row in self.rows if row["esn0_db"] is None]:
            rates = ", ".join(f"{rate:.2g}" for rate in sorted(missed))
            return f"never reaches the target at the code rate{'s' if missed[1:] else ''} {rates}"
        searches = [self.shown, *(point.tuned for point in self.points)]
        return min((each.problem for each in searches if each and each.problem), default=None)

    @property
    def backed_off_further(self) -> list[float]:
        """The code rates that need less power with more back-off than a limit asks for."""
        if not (self.shown and self.limited_by) or tunes_crest_reduction(self.case):
            return []
        least = input_backoff_db(self.shown.case)
        return sorted(row["fec_rate"] for row in self.rows if row["input_backoff_db"] > least)


def study_of(cases: list[tuple[Place, Case]]) -> Study:
    return Frontier(cases) if cases[0][1].frontier else Study(cases)


def rate_point(case: Case, settings: FrontierSettings, runner: Runner) -> Search[RatePoint]:
    """For a scheme with crest reduction, which takes its own transmitter at each code rate."""
    sinr_db = yield from needed_sinr_db(case, settings, runner)
    search = CrestSearch(case, least_power_for(sinr_db), runner)
    if (found := (yield from search.tuned())).problem:
        return RatePoint(found, None)
    guess = search.tuning.output.esn0_db(sinr_db)
    return RatePoint(found, (yield from frontier_row(found.case, settings, runner, guess)))


class Frontier(Study):
    """A contender for each of its entries."""

    def __init__(self, cases: list[tuple[Place, Case]]) -> None:
        """Refuses at once what could not be searched."""
        super().__init__(cases)
        self.contenders = [
            Contender(entry.place, entry.case, _usable_codes(entry.case)) for entry in self.entries
        ]
        if self.contenders[0].settings.rates and not any(
            s.fec_settings for s in cases[0][1].schemes
        ):
            message = "[frontier] rates does nothing, as no scheme has fec"
            warn_user(message)

    def _search(self, index: int, runner: Runner) -> Iterator[Wait]:
        each, least = self.contenders[index], None
        if not tunes_crest_reduction(each.case):
            least = yield from least_backoff(each.case, runner)
        for code in [] if least and least.problem else each.codes:
            runner.follow(self._find_power(index, code, least, runner))
        if least and least.limited_by:
            each.shown = least
            yield self._show(index, least)

    def _find_power(
        self, index: int, code: FecSettings | None, least: Tuned | None, runner: Runner
    ) -> Iterator[Wait]:
        """Once every code rate is done, the tables show the transmitter of the highest rate."""
        each = self.contenders[index]
        if least is None:
            point = yield from rate_point(each.case.with_fec(code), each.settings, runner)
        else:
            search = PowerSearch(case := least.case.with_fec(code), each.settings, runner)
            row = yield from search.best_row(limited=least.limited_by is not None)
            point = RatePoint(least._replace(case=case.with_backoff(row["input_backoff_db"])), row)
        each.points.append(point)
        if len(each.points) == len(each.codes) and not (least and least.limited_by):
            top = max(each.points, key=_delivered).tuned
            each.shown = top._replace(case=top.case.with_fec(each.case.schemes[0].fec_settings))
            yield self._show(index, each.shown)

    def tables(self, runner: Runner) -> dict[str, list[Row]]:
        rows = [
            {"scheme": each.name} | place_columns(each.place) | dict(row)
            for each in self.contenders
            for row in each.rows
        ]
        keys = dict.fromkeys(key for row in rows for key in row)  # as they are read back
        return super().tables(runner) | {"frontier": [keys | row for row in rows]}

    def configs(self) -> dict[str, str]:
        """One for each code rate at which a scheme is the best, or else for its nearest rate."""
        files = {}
        for place, group in groupby(self.contenders, lambda each: each.place):
            contenders = {each.name: each for each in group}
            at = "".join(f" at {value}" for value in place.values())
            for best in best_ranges([row for each in contenders.values() for row in each.rows]):
                for point, row in _winning(contenders[best["scheme"]].points, best):
                    name = f"{best['scheme']}{at} {point.tuned.case.link.scheme.bits} bits"
                    if text := winner_text(point.tuned.case, row):
                        files[name] = text
        return {f"winners/{stem}.toml": files[name] for name, stem in file_stems(files).items()}

    def summary(self) -> Row:
        """With a sweep, `frontiers` has one for each place."""
        found = [
            place_columns(place) | _summary(list(contenders))
            for place, contenders in groupby(self.contenders, lambda each: each.place)
        ]
        return {"frontiers": found} if self.contenders[0].place else {"frontier": found[0]}


def _winning(points: list[RatePoint], best: BestRange) -> list[tuple[RatePoint, FrontierRow]]:
    def distance(row: FrontierRow) -> float:
        needed, end = row["saturated_snr_db"], inf if best["to_db"] is None else best["to_db"]
        return inf if needed is None else max(best["from_db"] - needed, needed - end, 0)

    found = sorted(((p, p.row) for p in points if p.row), key=lambda each: each[1]["block_bits"])
    nearest = min(distance(row) for _, row in found)
    return [(point, row) for point, row in found if distance(row) == nearest]


def _delivered(point: RatePoint) -> tuple[bool, bool, float]:
    scheme = point.tuned.case.link.scheme
    reached = point.row is not None and point.row["esn0_db"] is not None
    return reached, point.row is not None, scheme.bits / scheme.symbols


def _usable_codes(case: Case) -> list[FecSettings | None]:
    link, fec, settings = case.link, case.schemes[0].fec_settings, case.frontier
    assert settings is not None
    codes = [fec]
    if fec and settings.rates:
        codes = [
            fec.near_rate(r, link.scheme.inner_scheme.bits, link.frame.symbols) if r < 1 else None
            for r in settings.rates
        ]
    by_size = {}
    for code in codes:
        variant = case.with_fec(code)
        error_task(variant, settings, 0)  # refuses a scheme that cannot be decoded
        by_size[variant.link.scheme.bits / variant.link.scheme.symbols] = code
    return list(by_size.values())


def _summary(contenders: list[Contender]) -> Row:
    rows, target = [row for c in contenders for row in c.rows], contenders[0].settings.target_bler
    reducing = [each.name for each in contenders if tunes_crest_reduction(each.case)]
    found = {
        "target_bler": target,
        "limits": contenders[0].case.all_limits.bounds,
        "limited_by": {each.name: each.limited_by for each in contenders},
        "best": best_ranges(rows),
        "problems": {each.name: each.problem for each in contenders if each.problem},
        "no_limit_binds": [
            each.name
            for each in contenders
            if each.shown and each.rows and not each.limited_by and each.name not in reducing
        ],
        "backed_off_further": {
            each.name: each.backed_off_further for each in contenders if each.backed_off_further
        },
    }
    if reducing:
        found["tuned_for_each_rate"] = reducing
    levels = [row["saturated_snr_db"] for row in rows if row["saturated_snr_db"] is not None]
    links = [each.case.link for each in contenders]
    plain = links[0].channel.stated_statistics == "awgn"
    if levels and plain and not any(each.needs_samples for each in links):
        x = np.linspace(min(levels) - 6, max(levels), 60)
        uses = len(links[0].grid.tones) * max(each.scheme.symbols for each in links)
        y = normal_approximation(x + 10 * log10(links[0].antennas), uses, target)
        found["limit"] = np.c_[x, y * (1 - target)][y > 0].round(4).tolist()
    return found
