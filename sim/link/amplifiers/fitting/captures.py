"""Two recordings as aligned chunks of samples, with what they show before any model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.files.recordings.sample_files import Recording
from sim.link.amplifiers.fitting.alignment import delayed, whole_delay
from sim.link.amplifiers.fitting.least_squares import ALL_TERMS, MEMORYLESS, SMALL_MODEL, Sums
from sim.link.amplifiers.memory_polynomial import Term, margins, term_values

LEAST_SAMPLES, MOST_SAMPLES = 2_000, 400_000
"""The samples that a fit uses. From longer recordings it takes evenly spaced chunks."""
_LEAST_CHUNK, _MOST_CHUNK, _LEAST_CHUNKS = 32, 4096, 40
_DELAY_CHUNKS = 16  # on which the fraction of the delay is sought
_CLEAR_RATIO = 1.1  # of two errors; short of it a whole delay wins, as it needs no interpolation
_SEGMENT = 1024
_OCCUPIED_SHARE = 0.99
_STRONG_SHARE, _EXPANSION_DB, _REGROWTH_DB = 0.01, 0.2, 1.0


class Chunk(NamedTuple):
    """Both are relative to their recording's peak."""

    x: NDArray
    """With the margins that the terms need."""
    y: NDArray


class Captures:
    """The input `x` is delayed to meet the output `y`, as it is the narrower signal."""

    def __init__(self, x: Recording, y: Recording) -> None:
        for each in (x, y):
            _require_samples(each.samples - each.first, f"{each.path} has")
        self.x, self.y, self.delay = x, y, float(lag := whole_delay(x, y))
        before, after = margins(ALL_TERMS)
        first, end = max(x.first + lag, y.first), min(x.samples + lag, y.samples)
        _require_samples(end - first, f"{x.path} and {y.path} overlap in")
        first, end = first + before, end - after - 1
        self.size, starts = 2 * min((end - first) // _LEAST_CHUNKS, _MOST_CHUNK), list[int]()
        # A burst fills few chunks, so they are halved until enough of them hold signal.
        while len(starts) < _LEAST_CHUNKS / 2 and self.size >= 2 * _LEAST_CHUNK:
            self.size //= 2
            every = range(first, end - self.size + 1, self.size)
            starts = [start for start in every if delayed(x, lag, start, self.size).any()]
        _require_samples(
            len(starts) * self.size + before + after + self.size, f"{x.path} has a signal in"
        )
        self.starts = _spread(starts, MOST_SAMPLES // self.size)
        self._find_peaks()
        self.delay = self._fractional_delay()
        self._find_peaks()

    def _find_peaks(self) -> None:
        self.input_peak = self.output_peak = 1.0
        levels = [
            (np.abs(x).max(), np.abs(y).max(), np.mean(np.abs(x.astype(complex)) ** 2))
            for x, y in self.chunks(self.starts)
        ]
        self.input_peak, self.output_peak, _ = np.max(levels, axis=0).tolist()
        self.mean_power = min(float(np.mean(levels, axis=0)[2]) / self.input_peak**2, 1.0)

    def chunks(self, starts: Sequence[int], used: Sequence[Term] = ()) -> Iterator[Chunk]:
        before, after = margins(used)
        for start in starts:
            x = delayed(self.x, self.delay, start - before, before + self.size + after)
            y = self.y.checked(start, self.size)
            yield Chunk(x.astype(complex) / self.input_peak, y.astype(complex) / self.output_peak)

    def sums(self, starts: Sequence[int], used: Sequence[Term], most_average: float = 1) -> Sums:
        sums = Sums(used)
        for x, y in self.chunks(starts, used):
            sums.add(term_values(used, x, most_average), y)
        return sums

    def _fractional_delay(self) -> float:
        """The delay at which a memoryless curve fits best, unless memory explains the fraction."""
        from scipy.optimize import minimize_scalar

        whole, starts = self.delay, _spread(self.starts, _DELAY_CHUNKS)

        def error(fraction: float, used: list[Term]) -> float:
            self.delay = whole + fraction
            sums = self.sums(starts, used)
            return sums.nmse(used, sums.solve(used))

        found = minimize_scalar(error, None, (-0.75, 0.75), (MEMORYLESS,), options={"xatol": 1e-3})
        helps = found.fun * _CLEAR_RATIO < error(0.0, MEMORYLESS)
        hurts = error(0.0, SMALL_MODEL) * _CLEAR_RATIO < error(found.x, SMALL_MODEL)
        return whole + round(float(found.x), 3) if helps and not hurts else whole

    def densities(self) -> tuple[NDArray, NDArray]:
        """The power spectral densities of the input and of the output."""
        pairs = [tuple(map(density, chunk)) for chunk in self.chunks(self.starts)]
        x, y = np.mean(pairs, axis=0)
        return x, y

    def check_order(self, input_density: NDArray, output_density: NDArray) -> None:
        """An amplifier compresses the peaks and widens the spectrum. Its inverse does neither."""
        x, y = np.abs(np.hstack(list(self.chunks(_spread(self.starts, _DELAY_CHUNKS)))))
        level = x / x.mean() + y / y.mean()  # by either alone, errors would pass for compression
        strong = level >= np.quantile(level, 1 - _STRONG_SHARE)
        expansion = 20 * np.log10(y[strong].sum() / x[strong].sum() * x.sum() / y.sum())
        weaker = input_density * output_density < np.median(input_density * output_density)
        floors = [
            each[weaker].sum() / each.sum() + 1e-30 for each in (input_density, output_density)
        ]
        if expansion > _EXPANSION_DB and 10 * np.log10(floors[1] / floors[0]) < _REGROWTH_DB:
            raise InputError(
                f"the captures look swapped: from {self.x.path} to {self.y.path} the peaks grow by "
                f"{expansion:.1f} dB and the spectrum does not widen. Give the amplifier's input "
                "first, and then its output"
            )


def _require_samples(count: int, whose: str) -> None:
    if count < LEAST_SAMPLES:
        raise InputError(
            f"{whose} only {max(count, 0)} samples: a fit needs {LEAST_SAMPLES} or more"
        )


def _spread(starts: Sequence[int], most: int) -> list[int]:
    """At most `most` of them, evenly spaced."""
    places = np.linspace(0, len(starts) - 1, min(most, len(starts))).round().astype(int)
    return [starts[place] for place in places]


def density(samples: NDArray) -> NDArray:
    """Welch's estimate, from the lowest frequency up."""
    from scipy.signal import welch

    size = min(_SEGMENT, len(samples))
    found = welch(samples, 1, "blackmanharris", size, None, _SEGMENT, False, return_onesided=False)
    return np.fft.fftshift(found[1])


def occupied_band(powers: NDArray) -> tuple[float, float]:
    """Where 99% of a `density` lies, in cycles a sample."""
    edges = (np.arange(len(powers) + 1) - 0.5) / len(powers) - 0.5
    outside = (1 - _OCCUPIED_SHARE) / 2
    low, high = np.interp([outside, 1 - outside], np.r_[0, np.cumsum(powers)] / powers.sum(), edges)
    return float(low), float(high)
