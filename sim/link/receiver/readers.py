"""Feeding a recording to the receiver: frames by their preambles, or from a known start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import PeakMeter
from sim.core.prefetch import prefetched
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, energy, to_rows, to_tiles, whole_tiles
from sim.link.receiver.assumptions import usual_doppler
from sim.link.receiver.evm import Decided, EvmMeter
from sim.link.receiver.receiver import PreambleReceiver, Receiver
from sim.link.receiver.sync.cyclic_prefix import PrefixCorrelator
from sim.link.receiver.sync.decisions import decided_values
from sim.link.receiver.sync.frames import Frames, powers
from sim.link.receiver.sync.scanning import Scanner
from sim.link.stage import NOISE_ALONE, FrameBatch
from sim.link.transmitter.transmitter import Transmitter

Read = Callable[[int, int], NDArray]
"""So many samples from a start."""
HOPELESS_BER = 0.05
"""If the EVM implies more, the signal is probably not this config's."""
_PAPR_OVERSAMPLING = 8
_LEAST_NOISE = 1e-3  # of the signal's power; it regularises the equalisers
_NOISE_FRAMES = 8  # of each part
_PART = 2**17  # samples
_LEVEL_SYMBOLS, _LEVEL_TRIALS = 64, 9  # on which an unknown level is sought


class Decoded(NamedTuple):
    """Each array has a row for each frame."""

    starts: NDArray
    decided: Decided
    paprs: NDArray
    """Of the data symbols that are not silent, in one row."""
    offsets: NDArray | None = None
    """The carrier offset in tones, where it is measured for each frame."""
    clock_ppm: NDArray | None = None


class StatedAssumptions(TypedDict):
    """What a receiver took the channel to be. None stands for what it did not need.

    A Doppler shift is also None where the grid has no spacing to give it in Hz.
    """

    estimator: str
    max_delay_samples: int | None
    """At the config's sample rate."""
    doppler_hz: float | None


class Reader(ABC):
    """Of the link, the receiver is told only what `transmitter` does to each tone."""

    def __init__(self, transmitter: Transmitter, receiver: Receiver) -> None:
        self.receiver, self.evm = receiver, EvmMeter(receiver)
        self.scheme, self.grid, self.frame = receiver.scheme, receiver.grid, receiver.frame
        self.disturbance = transmitter.calibration.disturbance.then(NOISE_ALONE)
        self.unit_scale, self.stream = transmitter.unit_scale, Stream("recording")
        self.frame_samples = receiver.timing.frame_samples
        self.data = self.frame.data_places
        size = self.grid.fft_size * -(-_PAPR_OVERSAMPLING // self.grid.oversampling)
        self.meter = PeakMeter(self.grid.bins, size)

    @abstractmethod
    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        """The whole frames among `total` samples, a batch at a time."""

    @property
    @abstractmethod
    def found_frames(self) -> bool:
        """Whether what it has read shows frames at this sample rate."""

    @property
    @abstractmethod
    def assumptions(self) -> StatedAssumptions: ...

    def _stated(self, max_delay: int | None) -> StatedAssumptions:
        """For an estimated channel. Least squares has no `max_delay`."""
        rate, doppler = self.grid.sample_rate_hz(1), self.receiver.settings.assumed_doppler_hz
        if doppler is None:
            cycles = usual_doppler(self.frame)
            doppler = cycles and rate and cycles * rate / self.grid.length
        return {
            "estimator": "ls" if max_delay is None else "lmmse",
            "max_delay_samples": max_delay,
            "doppler_hz": doppler,
        }

    def _batch(self, signal: Tiles, noise: float) -> FrameBatch:
        return FrameBatch(signal, self.stream, len(signal), noise, disturbance=self.disturbance)

    def _paprs(self, frames: Frames) -> NDArray:
        grid = self.grid
        spectrum = to_tiles(frames.values(self.data, grid.bins).reshape(-1, grid.fft_size))
        power = energy(spectrum)
        return self.meter.peak(spectrum)[power > 0] / power[power > 0]


class PreambleReader(Reader):
    receiver: PreambleReceiver

    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        for origin, found in prefetched(Scanner(self.receiver.synchroniser)(read, total)):
            batch = self._batch(np.zeros(0, np.float32), 1.0)  # the weights give unit noise
            result = self.receiver.synchronise.fill(batch, found, found.found)
            decided, paprs = self.evm.decide(batch, len(found.found)), self._paprs(found.frames)
            yield Decoded(origin + found.arrivals, decided, paprs, result.offsets, result.clock_ppm)

    @property
    def found_frames(self) -> bool:
        return self.evm.expected_ber < HOPELESS_BER or self.evm.good_frames > 0

    @property
    def assumptions(self) -> StatedAssumptions:
        guard = self.grid.guard // self.grid.oversampling
        return self._stated(guard if self.receiver.synchroniser.smoothed else None)


class AlignedReader(Reader):
    """For frames that follow each other from the first sample. `gain` is found unless given."""

    def __init__(self, transmitter: Transmitter, receiver: Receiver, gain: complex | None) -> None:
        super().__init__(transmitter, receiver)
        self.gain, self.prefixes = gain, PrefixCorrelator(self.grid, self.scheme.tones)
        self.energy = self.scheme.energy * float(np.mean(self.disturbance.power_gain))
        self.least_noise = _LEAST_NOISE * self.energy / len(self.scheme.tones)

    def __call__(self, read: Read, total: int) -> Iterator[Decoded]:
        size = self.frame_samples
        step, count = max(_PART // size // LANES, 1) * LANES, total // size
        for first in range(0, count, step):
            samples = read(first * size, min(step, count - first) * size)
            self.prefixes.add(samples)
            rows = samples.reshape(-1, size)
            if self.gain is None and samples.any():
                self.gain = self._level(rows)
            rows = self._scaled(rows, self.gain or 1)
            needs_noise = self.receiver.tracks or self.scheme.fec
            batch = self._estimated(rows, self._measured_noise(rows) if needs_noise else 0)
            decided = self.evm.decide(self.receiver.track(batch), len(rows))
            yield Decoded(
                (first + np.arange(len(rows))) * size, decided, self._paprs(self._frames(rows))
            )

    @property
    def found_frames(self) -> bool:
        return self.prefixes.repetition().detected

    @property
    def assumptions(self) -> StatedAssumptions:
        if (estimate := self.receiver.noise_model.estimate) is None:
            return {"estimator": "known", "max_delay_samples": None, "doppler_hz": None}
        return self._stated(len(estimate.profile.tap_powers_db) - 1 if estimate.profile else None)

    def _scaled(self, rows: NDArray, gain: complex) -> NDArray[np.complex64]:
        """From a recording's level to the scheme's."""
        return (rows / (gain * self.unit_scale * self.grid.oversampling**0.5)).astype(np.complex64)

    def _frames(self, rows: NDArray) -> Frames:
        zero, starts = np.zeros((len(rows), 1)), np.arange(len(rows)) * self.frame_samples
        return Frames(self.grid, rows.reshape(1, -1), starts, zero[:, 0], zero)

    def _estimated(self, rows: NDArray, noise: float = 0.0) -> FrameBatch:
        batch = self._batch(to_tiles(whole_tiles(rows)), max(noise, self.least_noise))
        return self.receiver.estimate(batch)

    def _fit(self, batch: FrameBatch, frames: int, symbols: int) -> tuple[NDArray, NDArray]:
        """The values of each frame's first `symbols`, and the part that their decisions explain."""
        values, gains = (
            by_frame(to_rows(x), self.frame.symbols)[:frames, :symbols]
            for x in (batch.signal, batch.stated_gains())
        )
        scale = self.least_noise**-0.5
        return values, gains * decided_values(
            self.scheme.inner_scheme, values * scale, gains * scale
        )

    def _measured_noise(self, rows: NDArray) -> float:
        """From the first data symbols of some frames, which have had the least time to rotate."""
        some = rows[:: -(-len(rows) // _NOISE_FRAMES)]
        batch = self._estimated(some)
        values, fitted = self._fit(batch, len(some), 1)
        batch.noise = max(float(np.median(powers(values - fitted).mean(axis=2))), self.least_noise)
        # That includes the estimate's error, which the receiver will add again.
        with_error = np.atleast_2d(self.receiver.noise_model(batch)[0])[0].mean()
        return float(batch.noise**2 / with_error)

    def _level(self, rows: NDArray) -> float:
        """The power of a few symbols gives it only roughly, so their decisions choose."""
        scheme, symbols, peak = self.scheme, self.frame.symbols, float(np.abs(rows).max())
        values = self._frames(self._scaled(rows, peak)).values(self.data, scheme.rx_tones)
        energies = powers(values).sum(axis=(1, 3)).mean(axis=1)
        loud = np.flatnonzero(energies > energies.max() / 100)
        if not len(loud):
            return peak
        rough = peak * float(energies[loud].mean() / self.energy) ** 0.5
        if self.frame.training:
            return rough
        spread = 0.01 + (len(loud) * symbols * len(scheme.tones)) ** -0.5
        some = rows[loud[: -(-_LEVEL_SYMBOLS // symbols)]]

        def fit(level: float) -> tuple[float, float]:
            """How badly the decisions at this level fit, and the level that they suggest."""
            values, sent = self._fit(self._estimated(self._scaled(some, level)), len(some), symbols)
            misfit = powers(values - sent).sum() / (powers(values).sum() + 1e-30)
            share = np.vdot(sent, values).real / (powers(sent).sum() + 1e-30)
            return float(misfit), level * float(share)

        level = min(map(fit, rough * np.exp(spread * np.linspace(-1, 1, _LEVEL_TRIALS))))[1]
        for _ in range(2):
            level = fit(level)[1] if level > rough / 100 else rough
        if not rough / 2 < level < 2 * rough:  # a weak signal's decisions tell little
            level = rough
        # An export that no channel has touched has the level 1 exactly.
        return 1.0 if 0.5 < rough < 2 and fit(1.0)[0] <= 1.02 * fit(level)[0] else level


def reader_for(transmitter: Transmitter, receiver: Receiver, gain: complex | None) -> Reader:
    if isinstance(receiver, PreambleReceiver):
        return PreambleReader(transmitter, receiver)
    return AlignedReader(transmitter, receiver, gain)
