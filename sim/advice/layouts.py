"""Windows and guard tones, chosen from the closed-form spectrum of a linear transmitter.

OFDM's own sidelobes use up a part of each limit. Distortion may take the rest, so more headroom
lets the amplifier run harder, but costs tones.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.tones import format_tones, tone_ranges
from sim.experiment.case import Case
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import fade_in
from sim.measure.density import BINS_PER_TONE, Density
from sim.measure.limits import Limit

HEADROOMS_DB = 0.2, 0.8, 1.6, 3.0, 5.0, 8.0, 12.0
"""Of every limit over the sidelobes."""
_USUAL_HEADROOM_DB = 3.0
_EDGE_SHARES = 0.04, 0.1, 0.2, 0.35, 0.5  # of the tones, left empty at both ends together
_MOST_GUARD_SHARE = 0.75
_PREAMBLE_GUARD = 2  # samples, for the error of the timing that a receiver finds


class Layout(NamedTuple):
    window: int
    guards: tuple[int, ...] = ()

    @property
    def guard_text(self) -> str | None:
        return format_tones(self.guards) if self.guards else None


class Rung(NamedTuple):
    """A layout, and the least margin that a linear transmitter has with it."""

    layout: Layout
    limit: str
    margin_db: float


def tone_density(grid: Grid, oversampling: int) -> NDArray:
    """The mean periodogram of one tone at DC, as the spectrum's Hann segments see it."""
    fine, size = grid.oversampled(oversampling), BINS_PER_TONE * grid.samples(oversampling)
    ramp = fade_in(fine.window).astype(float)
    pulse = np.r_[ramp, np.ones(fine.length - fine.window), 1 - ramp]
    hann = np.sin(np.pi * np.arange(size) / size) ** 2
    pulses, segments = (np.fft.irfft(np.abs(np.fft.rfft(x, 2 * size)) ** 2) for x in (pulse, hann))
    return np.fft.fftshift(np.fft.fft(pulses * segments).real[::2]).clip(0)


class Layouts:
    """Those worth trying for a case. With `fixed_window`, only the case's own window is."""

    def __init__(self, case: Case, fixed_window: bool) -> None:
        self.limits, self.tones = case.all_limits, case.link.grid.tones
        self.case, self.rungs = case, cache(self._rungs)
        prefix, link = case.link.grid.cyclic_prefix, case.link
        spare = _PREAMBLE_GUARD if link.frame.preamble else 0
        free = max(prefix - link.max_delay - spare, 0)
        self.windows = list(dict.fromkeys([free, (free + prefix - spare) // 2, prefix - spare]))
        """The first is the longest with which no echo reaches into the next symbol."""
        self.windows = [window for window in self.windows if window >= 0]
        if fixed_window or not self.limits.spectral:  # only a limit on the spectrum calls for one
            self.windows = [case.grid.window]

    def _rungs(self, window: int) -> list[Rung]:
        """For each of the headrooms that can be reached, the fewest guard tones that give it.

        If there is none, the list holds the nearest miss.
        """
        limits, grid = self.limits, Grid.of(self.case.grid.model_copy(update={"window": window}))
        if not limits.relative:
            return [Rung(Layout(window), "", np.inf)]
        kernel = tone_density(grid, limits.spectrum.oversampling)
        used, wanted, found, nearest = self.tones, list(HEADROOMS_DB), [], None
        while wanted and len(used) >= max((1 - _MOST_GUARD_SHARE) * len(self.tones), 1):
            lines = np.zeros(len(kernel))
            lines[BINS_PER_TONE * used] = 1
            values = np.fft.irfft(np.fft.rfft(lines) * np.fft.rfft(kernel)).clip(1e-30)
            density = Density(values.tolist(), grid)
            margins = [each.figure(density) - each.least_db for each in limits.relative]
            tightest, guards = limits.relative[np.argmin(margins)], np.setdiff1d(self.tones, used)
            rung = Rung(Layout(window, tuple(guards.tolist())), tightest.name, min(margins))
            if rung.margin_db >= wanted[0]:
                found.append(rung)
                wanted = [headroom for headroom in wanted if headroom > rung.margin_db]
            nearest = max(nearest or rung, rung, key=lambda each: each.margin_db)
            used = _without_nearest(used, tightest)
        assert nearest is not None
        return found or [nearest]

    @cached_property
    def nearest(self) -> Rung:
        """The layout with the most margin."""
        rungs = (rung for window in self.windows for rung in self.rungs(window))
        return max(rungs, key=lambda rung: rung.margin_db)

    def within_limits(self, window: int) -> list[Layout]:
        return [rung.layout for rung in self.rungs(window) if rung.margin_db > 0]

    def usual(self, window: int) -> Layout | None:
        """The one to start from."""
        rungs = [rung for rung in self.rungs(window) if rung.margin_db > 0]
        roomy = (rung for rung in rungs if rung.margin_db >= _USUAL_HEADROOM_DB)
        return next(roomy, rungs[-1]).layout if rungs else None

    def narrower(self, layout: Layout, most_share: float) -> list[Layout]:
        """With more and more tones empty at both ends, where a limit lies beyond them."""
        edges = [edge for limit in self.limits.spectral for band in limit.bands for edge in band]
        if not any(edge < self.tones[0] or edge > self.tones[-1] for edge in edges):
            return []
        counts = (
            round(share * len(self.tones) / 2) for share in _EDGE_SHARES if share <= most_share
        )
        ends = (np.r_[self.tones[:count], self.tones[-count:]] for count in counts if count)
        return self._with_guards(layout, list(ends))

    def more_guarded(self, layout: Layout) -> list[Layout]:
        """With more and more guard tones beside the protected bands."""
        ladder = self.within_limits(layout.window)
        return self._with_guards(layout, [np.array(each.guards, int) for each in ladder])

    def one_run(self, layout: Layout) -> list[Layout]:
        """Only the widest unbroken run, on which a single carrier keeps its low peaks."""
        used = np.setdiff1d(self.tones, layout.guards)
        first, last = max(tone_ranges(used), key=lambda run: run[1] - run[0])
        return self._with_guards(layout, [used[(used < first) | (used > last)]])

    def _with_guards(self, layout: Layout, more: list[NDArray]) -> list[Layout]:
        unions = (tuple(sorted({*layout.guards, *each.tolist()})) for each in more)
        new = (each for each in unions if each != layout.guards and len(each) < len(self.tones))
        return [layout._replace(guards=each) for each in dict.fromkeys(new)]


def _without_nearest(tones: NDArray[np.int64], limit: Limit) -> NDArray[np.int64]:
    """All but those nearest to a limit's bands: one, or one on each side."""
    distances = np.min([np.maximum(low - tones, tones - high) for low, high in limit.bands], axis=0)
    return tones[distances > distances.min() + 0.5]
