"""A recording's sample rate: which ones to try, and the samples at one of them."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_OVERSAMPLING, MAX_SAMPLES
from sim.core.phasors import ramps
from sim.exchange.recordings import DEFAULT_SPACING_HZ
from sim.files.recordings.sample_files import Recording
from sim.link.link import Link
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate

_MOST_RATIO = 4096  # of a recording's rate to the grid's


@dataclass
class Resampled:
    """A recording from `skip` on, tuned to its carrier, at a whole multiple of the grid's rate."""

    recording: Recording
    link: Link
    ratio: float
    skip: int
    offset_tones: float = 0.0
    """How far the signal lies above the recording's centre."""
    swapped: bool = False
    """Whether I and Q change places, before all else."""

    def __post_init__(self) -> None:
        recording, link, ratio, skip = self.recording, self.link, self.ratio, self.skip
        least = link.scheme.oversampling
        most = min(MAX_OVERSAMPLING, MAX_SAMPLES // link.grid.fft_size)
        self.oversampling, self.step = round(ratio), 1.0
        """`step` is in the recording's samples."""
        if abs(ratio - round(ratio)) > 1e-6 * ratio or not least <= round(ratio) <= most:
            self.oversampling = max(min(ceil(ratio), 4), least)
            self.step = ratio / self.oversampling
        spare = 0 if self.step == 1 else 1  # resampling rounds the length
        self.samples = max(int((recording.samples - skip + spare) / self.step), 0)

    def read(self, start: int, count: int) -> NDArray:
        if self.step == 1:
            return self._tuned(self.skip + start, count)
        parts, most = [], int(2**18 / self.step) + 1
        margin = ceil(HALF_LENGTH * max(self.step, 1)) + 1
        for first in range(start, start + count, most):
            time, length = self.skip + first * self.step, min(most, start + count - first)
            low = max(int(time) - margin, 0)
            high = min(int(time + length * self.step) + margin, self.recording.samples)
            given = self._tuned(low, high - low)[None]
            parts.append(interpolate(given, time - low, self.step, length)[0])
        return np.concatenate(parts)

    @property
    def spacing_hz(self) -> float | None:
        """The tone spacing, if the grid or the recording's rate gives it."""
        grid, rate = self.link.grid, self.recording.rate
        return grid.spacing_hz or (rate and rate / self.ratio / grid.fft_size)

    def off_by(self, offset_hz: float) -> Self:
        """The same recording, with its signal taken to lie `offset_hz` above its centre."""
        if not offset_hz:
            return self
        if not (spacing := self.spacing_hz):
            raise InputError(
                f"a carrier offset of {offset_hz:g} Hz cannot be converted to tones: set "
                "spacing_hz in [grid], or pass --sample-rate"
            )
        if abs(offset_hz) > (most := spacing * self.ratio * self.link.grid.fft_size / 2):
            raise InputError(
                f"a carrier offset of {offset_hz:g} Hz lies outside the recording: give the "
                f"distance from its centre, within ±{most:g} Hz, or pass --sample-rate"
            )
        return replace(self, offset_tones=offset_hz / spacing)

    def _tuned(self, start: int, count: int) -> NDArray:
        samples = self.recording.checked(start, count)
        if self.swapped:
            samples = 1j * samples.conj()
        if not self.offset_tones:
            return samples
        # The radio's own DC offset would move among the tones.
        samples = samples - np.complex64(samples.mean(dtype=complex))
        per_sample = -2 * np.pi * self.offset_tones / (self.ratio * self.link.grid.fft_size)
        return samples * ramps(per_sample * start, per_sample, np.arange(len(samples)))


def likely_ratios(recording: Recording, link: Link, oversampling: int | None) -> list[float]:
    """The recording's rate over the grid's: the one that is stated, or else those worth a try."""
    if oversampling is not None:
        return [_checked_ratio(oversampling, link)]
    grid, rate = link.grid, recording.rate
    ratio = (rate or 0) / ((grid.spacing_hz or DEFAULT_SPACING_HZ) * grid.fft_size)
    needed = 2 * np.abs(link.scheme.tones).max() / grid.fft_size
    if rate and grid.spacing_hz:
        if not needed <= ratio <= _MOST_RATIO:
            raise InputError(
                f"the sample rate of {rate:g} Hz does not suit these tones, which need "
                f"{rate / ratio * needed:g} to {rate / ratio * _MOST_RATIO:g} Hz: correct "
                "spacing_hz, or pass --sample-rate"
            )
        return [ratio]
    usual = [link.transmitter.waveform_oversampling(None), link.scheme.oversampling, 1, 2, 4, 8]
    if "sncsim:oversampling" in recording.fields:
        usual = [_checked_ratio(recording.fields["sncsim:oversampling"], link)]
    stated = [ratio] if needed <= ratio <= _MOST_RATIO else []
    return list(dict.fromkeys([*stated, *usual]))


def _checked_ratio(oversampling: int, link: Link) -> int:
    return integer("oversampling", oversampling, link.scheme.oversampling, MAX_OVERSAMPLING)
