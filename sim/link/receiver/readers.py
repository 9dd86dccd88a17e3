"""From a recording's samples to its frames' bits: by their preambles, or from a known start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import PeakMeter
from sim.core.tiles import energy, to_rows, to_tiles, whole_tiles
from sim.link.link import Link
from sim.link.receiver.evm import Quality
from sim.link.receiver.sync.cyclic_prefix import Prefixes
from sim.link.receiver.sync.decisions import decided_values
from sim.link.receiver.sync.frames import Frames, powers
from sim.link.receiver.sync.phase_tracker import Tracker
from sim.link.receiver.sync.scanning import Scanner
from sim.link.receiver.sync.synchroniser import FrameReceiver
from sim.link.transmitter.sample_stream import unit_scale

Read = Callable[[int, int], NDArray]
"""So many samples from a start."""
_PAPR_OVERSAMPLING = 8
_LEAST_NOISE = 1e-3  # of the signal's power; it regularises the equalisers
_PART = 2**17  # samples


class Decoded(NamedTuple):
    """Each array has a row for each frame."""

    starts: NDArray
    bits: NDArray[np.uint8]
    """(frames, blocks, bits)."""
    paprs: NDArray
    """Of the data symbols that are not silent, in one row."""
    offsets: NDArray | None = None
    """The carrier offset in tones, where it is measured for each frame."""
    clock_ppm: NDArray | None = None


class Reader(ABC):
    def __init__(self, link: Link, oversampling: int) -> None:
        self.link, self.air = link, link.grid.oversampled(oversampling)
        self.span, self.quality = link.span * oversampling, Quality(link)
        self.data = link.overhead + np.arange(link.symbols)
        size = self.air.fft_size * -(-_PAPR_OVERSAMPLING // oversampling)
        self.meter = PeakMeter(self.air.bins, size)

    @abstractmethod
    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        """The whole frames among `total` samples, a batch at a time."""

    def _paprs(self, frames: Frames) -> NDArray:
        spectrum = to_tiles(frames.values(self.data, self.air.bins).reshape(-1, self.air.fft_size))
        power = energy(spectrum)
        return self.meter.peak(spectrum)[power > 0] / power[power > 0]


class PreambleReader(Reader):
    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        receiver = FrameReceiver(self.link, self.air)
        for origin, found in Scanner(receiver)(read, total):
            values, trust, disturbance, offsets, clock = receiver(found)
            gains, scale = found.gains * trust[:, 0], disturbance[:, 0] ** -0.5
            bits = self.quality.decide(values[:, 0], gains, scale)
            yield Decoded(origin + found.arrivals, bits, self._paprs(found.frames), offsets, clock)


class AlignedReader(Reader):
    """For frames that follow each other from the first sample. `gain` is found unless given."""

    def __init__(self, link: Link, oversampling: int, gain: complex | None) -> None:
        super().__init__(link, oversampling)
        self.gain, self.prefixes = gain, Prefixes(self.air, link.scheme.tones)
        self.power = link.scheme.energy / len(link.scheme.tones)
        self.tracker = Tracker(link) if link.trained and link.symbols > 1 else None

    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        step, count = max(_PART // self.span, 1), total // self.span
        for first in range(0, count, step):
            starts = self.span * np.arange(min(step, count - first))
            samples = read(first * self.span, len(starts) * self.span)
            self.prefixes.add(samples)
            if self.gain is None and samples.any():
                self.gain = self._level(samples, starts)
            frames = self._frames(samples, starts, self.gain or 1)
            bits = self.quality.decide(*self._observed(frames))
            yield Decoded(first * self.span + starts, bits, self._paprs(frames))

    def _frames(self, samples: NDArray, starts: NDArray, gain: complex) -> Frames:
        scaled = samples / (gain * unit_scale(self.link) * self.air.oversampling**0.5)
        still = np.zeros((len(starts), 1))
        return Frames(self.air, scaled[None].astype(np.complex64), starts, still[:, 0], still)

    def _values(self, frames: Frames, noise: float) -> tuple[NDArray, NDArray]:
        """The data symbols (frames, symbols, tones), and gains that broadcast to them."""
        link, scheme, count = self.link, self.link.scheme, len(frames.starts)
        values = frames.values(self.data, scheme.rx_tones).reshape(-1, len(scheme.rx_tones))
        if scheme.receives_samples:
            values = to_rows(scheme.rx_values(to_tiles(whole_tiles(values))))[: len(values)]
        gains = np.ones((count, len(scheme.tones)), np.complex64)
        if link.trained:
            training = frames.values(np.zeros(1, int), scheme.tones)[:, 0, 0]
            gains = to_rows(link.estimator(to_tiles(training), noise))[:count]
        return values.reshape(count, link.symbols, -1), gains[:, None]

    def _observed(self, frames: Frames) -> tuple[NDArray, NDArray, float]:
        noise = _LEAST_NOISE * self.power
        values, gains = self._values(frames, noise)
        if self.tracker or self.link.scheme.fec is not None:
            first = values[:, :1]  # it has had the least time to turn
            noise = max(noise, float(np.median(powers(first - self._fitted(first, gains)).mean(2))))
        if self.tracker:
            values = self.tracker.on_tones(values[:, None], gains, noise).values[:, 0]
        return values, gains, noise**-0.5

    def _fitted(self, values: NDArray, gains: NDArray) -> NDArray:
        scale = (_LEAST_NOISE * self.power) ** -0.5
        return gains * decided_values(self.link.scheme.inner_scheme, values * scale, gains * scale)

    def _level(self, samples: NDArray, starts: NDArray) -> float:
        """The power of a few symbols gives it only roughly, so their decisions choose."""
        scheme, peak = self.link.scheme, float(np.abs(samples).max())
        heard = self._frames(samples, starts, peak).values(self.data, scheme.rx_tones)
        strengths = powers(heard).sum(axis=(1, 3)).mean(axis=1)
        loud = np.flatnonzero(strengths > strengths.max() / 100)
        if not len(loud):
            return peak
        rough = peak * float(strengths[loud].mean() / scheme.energy) ** 0.5
        if self.link.trained:
            return rough
        spread = 0.01 + (len(loud) * self.link.symbols * len(scheme.tones)) ** -0.5
        some = starts[loud[: -(-64 // self.link.symbols)]]

        def fit(level: float) -> tuple[float, float]:
            """How badly the decisions at this level fit, and the level that they suggest."""
            values, gains = self._values(self._frames(samples, some, level), 0)
            sent = self._fitted(values, gains)
            misfit = powers(values - sent).sum() / (powers(values).sum() + 1e-30)
            share = np.vdot(sent, values).real / (powers(sent).sum() + 1e-30)
            return float(misfit), level * float(share)

        level = min(map(fit, rough * np.exp(spread * np.linspace(-1, 1, 9))))[1]
        for _ in range(2):
            level = fit(level)[1] if level > rough / 100 else rough
        if not rough / 2 < level < 2 * rough:  # a weak signal's decisions tell little
            level = rough
        return 1.0 if 0.5 < rough < 2 and fit(1.0)[0] <= 1.02 * fit(level)[0] else level
