"""Finding every frame in a recording of any length, a part at a time."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.prefetch import prefetched
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.frames import powers
from sim.link.receiver.sync.preamble_search import LEAST_SCORE
from sim.link.receiver.sync.synchroniser import Synchroniser

_PART = 2**20  # samples
_MOST_CLOCK_OFFSET = 3e-4  # 300 ppm


class Scanner:
    """It searches near the last frame's carrier offset, then everywhere if frames are missing."""

    def __init__(self, synchroniser: Synchroniser) -> None:
        self.synchroniser = synchroniser
        self.frame = synchroniser.frame
        self.grid = synchroniser.grid
        self.preamble = self.frame.preamble * self.grid.length
        self.span = self.frame.length * self.grid.length
        self.search = synchroniser.search(2 * self.preamble)
        self.slack = (
            self.grid.cyclic_prefix + 4 * self.grid.oversampling + _MOST_CLOCK_OFFSET * self.span
        )
        """How far multipath and the clock may move a frame against its neighbour."""
        self.lock: tuple[float, float] | None = None
        """The carrier offset and the typical score of the frames that were found last."""

    def __call__(
        self, read: Callable[[int, int], NDArray], total: int
    ) -> Iterator[tuple[int, Acquired]]:
        """Whole frames, with the sample from which their times count."""
        part, last = max(_PART, 3 * self.span), -np.inf
        before = self.span + self.preamble

        def loaded(first: int) -> tuple[int, int, NDArray | None]:
            """A part with its margins. Silence is None."""
            origin, count = first - before, min(part, total - first) + 2 * before
            samples = np.zeros(count + before + self.search.size, np.complex64)
            given = read(max(origin, 0), min(origin + len(samples), total) - max(origin, 0))
            given = np.ascontiguousarray(given, np.complex64)
            return first, count, samples if _normalise(given, samples[max(-origin, 0) :]) else None

        for first, count, samples in prefetched(map(loaded, range(0, total, part))):
            if samples is None:
                continue
            origin = first - before
            covered = max(-origin, 0), min(count, total - origin - self.preamble)
            if (found := self._frames(samples, count, covered)) is None:
                continue
            starts = origin + found.arrivals
            new = (starts > max(last + self.span / 2, first - self.grid.length)) & (
                starts < first + part
            )
            # The end of a recording may cost a frame some of its prefix, but no FFT window.
            ends = origin + found.frames.starts + self.span - _MOST_CLOCK_OFFSET * self.span
            kept = new & (starts > -self.slack) & (ends < total + 1) & self._whole(found)
            if kept.any():
                last = starts[kept][-1]
                yield origin, found.select(kept)

    def _frames(self, samples: NDArray, count: int, covered: tuple[int, int]) -> Acquired | None:
        if self.lock and (near := self._peaks(samples, count, self.lock[0])):
            found, scores = near
            gaps = np.diff(np.r_[covered[0], found.arrivals, covered[1]])
            if gaps.max() < self.span + self.slack and np.median(scores) > self.lock[1] / 2:
                return found
        if not (anywhere := self._peaks(samples, count, None)):
            return None
        found, scores = anywhere
        self.lock = float(found.frames.offsets[-1]), float(np.median(scores))
        return found

    def _peaks(
        self, samples: NDArray, count: int, near: float | None
    ) -> tuple[Acquired, NDArray] | None:
        """The preambles that start within `count` samples, and their scores."""
        search = self.search
        hop = int(search.count * search.step)
        windows = sliding_window_view(samples, search.size)[:count:hop, None]
        scores, offsets = (x.ravel() for x in search(windows, near))
        peaks = np.flatnonzero(_is_peak(scores, search.span))
        times = peaks // search.count * hop + peaks % search.count * search.step
        peaks, times = peaks[times < count], times[times < count]
        if not len(peaks):
            return None
        found = self.synchroniser.acquire(samples[None], times, offsets[peaks].astype(float))
        scores = scores[peaks]
        kept: list[int] = []
        for i in np.flatnonzero(found.found).tolist():
            if not kept or times[i] - times[kept[-1]] > self.span - self.slack:
                kept.append(i)
            elif scores[i] > scores[kept[-1]] / 2:  # the frame before was cut short, or was none
                kept[-1] = i
        return (found.select(np.array(kept)), scores[kept]) if kept else None

    def _whole(self, found: Acquired) -> NDArray[np.bool_]:
        """False where the sender clearly stopped before a frame's last symbol."""
        scheme = self.synchroniser.scheme
        last = found.frames.values(np.array([self.frame.length - 1]), scheme.tones)
        expected = powers(found.gains).mean(axis=(1, 2)) * scheme.tone_power
        noise = found.noise.mean(axis=1)
        return (expected < 4 * noise) | (powers(last).mean(axis=(1, 2, 3)) > noise + expected / 10)


@kernel
def _normalise(given: NDArray, out: NDArray) -> bool:
    """Write the samples with no mean and unit power, unless they are all alike."""
    total, energy, first = 0j, 0.0, np.complex128(given[0])
    for value in given:
        change = value - first
        total += change
        energy += change.real**2 + change.imag**2
    mean = total / len(given)
    power = energy / len(given) - (mean.real**2 + mean.imag**2)
    if power <= 0:
        return False
    mean, scale = mean + first, power**-0.5
    for i in range(len(given)):
        out[i] = complex((given[i].real - mean.real) * scale, (given[i].imag - mean.imag) * scale)
    return True


@kernel
def _is_peak(scores: NDArray, span: int) -> NDArray[np.bool_]:
    """Whether each score is high enough, with no higher one within `span`."""
    out = scores > LEAST_SCORE
    for i in range(len(scores)):
        distance = 1
        while out[i] and distance <= span:
            near = max(scores[max(i - distance, 0)], scores[min(i + distance, len(scores) - 1)])
            out[i], distance = scores[i] >= near, distance + 1
    return out
