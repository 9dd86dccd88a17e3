"""A recording's sample rate: which ones to try, and the samples at one of them."""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_OVERSAMPLING, MAX_SAMPLES
from sim.exchange.recordings import DEFAULT_SPACING_HZ
from sim.files.recordings.sample_files import Recording
from sim.link.link import Link
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate

_MOST_RATIO = 4096  # of a recording's rate to the grid's


class Resampled:
    """A recording from `skip` on, at a whole multiple of the grid's rate."""

    def __init__(self, recording: Recording, link: Link, ratio: float, skip: int) -> None:
        least = link.scheme.oversampling
        most = min(MAX_OVERSAMPLING, MAX_SAMPLES // link.grid.fft_size)
        self.recording, self.ratio, self.skip = recording, ratio, skip
        self.oversampling, self.step = round(ratio), 1.0
        """`step` is in the recording's samples."""
        if abs(ratio - round(ratio)) > 1e-6 * ratio or not least <= round(ratio) <= most:
            self.oversampling = max(min(ceil(ratio), 4), least)
            self.step = ratio / self.oversampling
        spare = 0 if self.step == 1 else 1  # resampling rounds the length
        self.samples = max(int((recording.samples - skip + spare) / self.step), 0)

    def read(self, start: int, count: int) -> NDArray:
        if self.step == 1:
            return self.recording.checked(self.skip + start, count)
        parts, most = [], int(2**18 / self.step) + 1
        margin = ceil(HALF_LENGTH * max(self.step, 1)) + 1
        for first in range(start, start + count, most):
            time, length = self.skip + first * self.step, min(most, start + count - first)
            low = max(int(time) - margin, 0)
            high = min(int(time + length * self.step) + margin, self.recording.samples)
            given = self.recording.checked(low, high - low)[None]
            parts.append(interpolate(given, time - low, self.step, length)[0])
        return np.concatenate(parts)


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
