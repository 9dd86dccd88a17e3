"""The power statistics and the spectrum of any recording, with no config."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.core.errors import RunError, warn_user
from sim.files.recordings.sample_files import Recording
from sim.measure.power import PowerHistogram

_SEGMENT = 2048  # samples in a segment of the spectrum, at most
_PART = 2**18  # samples read at a time
_LEVEL_BINS_DB = np.arange(-301, 300, 5)  # of the segments' powers
_QUIET_BINS, _MOST_QUIET_SHARE = 2, 0.05  # a segment is quiet if over so many under the usual bin


class SpectrumPoint(TypedDict):
    frequency: float
    """In cycles a sample."""
    frequency_hz: float | None
    psd_db: float


class RecordingAnalysis(TypedDict):
    """What `sncsim analyse --json` prints. A value in hertz needs the sample rate."""

    samples: int
    sample_rate_hz: float | None
    mean_power_db: float
    peak_power_db: float
    papr_db: float
    cubic_metric_db: float
    dc_offset_db: float
    occupied_share: float
    occupied_bandwidth_hz: float | None
    power: list[dict[str, float]]
    spectrum: list[SpectrumPoint]


def _decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def welch_segments(recording: Recording, window: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """Each part of the samples, and the periodograms of the half-overlapping segments it ends."""
    from scipy.fft import fft

    size, tail = len(window), np.zeros(0, complex)
    for start in range(recording.first, recording.samples, _PART):
        samples = recording.checked(start, min(_PART, recording.samples - start)).astype(complex)
        tail, segments = np.r_[tail, samples], np.zeros((0, size))
        if len(tail) >= size:
            segments = sliding_window_view(tail, size)[:: size // 2]
        yield samples, np.abs(fft(segments * window)) ** 2
        tail = tail[len(segments) * (size // 2) :]


def analyse_recording(recording: Recording) -> RecordingAnalysis:
    """Measure a recording. The spectrum is Welch's (1967), from Hann segments."""
    count = recording.samples - recording.first
    size = min(_SEGMENT, 1 << max(count // 8, 2).bit_length() - 1)
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    histogram, density = PowerHistogram(), np.zeros(size)
    total, peak, mean, segment_counts = 0.0, 0.0, 0j, np.zeros(len(_LEVEL_BINS_DB) - 1, int)
    for samples, spectra in welch_segments(recording, window):
        power = samples.real**2 + samples.imag**2
        histogram.add(power.astype(np.float32))
        total, peak, mean = total + power.sum(), max(peak, power.max()), mean + samples.sum()
        density += spectra.sum(axis=0)
        segment_counts += np.histogram(_decibels(spectra.sum(axis=1)), _LEVEL_BINS_DB)[0]
    if not (total > 1e-36 * count and density.any()):
        raise RunError(
            f"no signal found: {recording.path} is empty or silent. Check the file and --format"
        )
    _warn_of_gaps(segment_counts)
    shares = np.fft.fftshift(density) / density.sum()
    frequencies = np.fft.fftshift(np.fft.fftfreq(size))
    low, high = np.interp([0.005, 0.995], np.r_[0, np.cumsum(shares)], np.arange(size + 1) / size)
    rate = recording.rate
    levels = _decibels(shares / shares.max()).round(2).tolist()
    return {
        "samples": count,
        "sample_rate_hz": rate,
        "mean_power_db": float(_decibels(total / count)),
        "peak_power_db": float(_decibels(peak)),
        "papr_db": float(_decibels(peak * count / total)),
        "cubic_metric_db": histogram.cubic_metric_db(),
        "dc_offset_db": float(_decibels(abs(mean) ** 2 / count / total)),
        "occupied_share": float(high - low),
        "occupied_bandwidth_hz": rate and float(high - low) * rate,
        "power": histogram.ccdf_rows(),
        "spectrum": [
            {"frequency": f, "frequency_hz": rate and f * rate, "psd_db": level}
            for f, level in zip(frequencies.tolist(), levels, strict=True)
        ],
    }


def _warn_of_gaps(segments: NDArray) -> None:
    """Warn if much of the recording is quiet. `segments` is a histogram of power in 5 dB bins."""
    usual = np.argmax(segments * 10 ** (np.arange(len(segments)) / 2))
    if (
        share := segments[: max(usual - _QUIET_BINS, 0)].sum() / segments.sum()
    ) > _MOST_QUIET_SHARE:
        warn_user(
            f"about {share:.0%} of the recording is quiet. That lowers the mean power, and so "
            "raises the PAPR and the cubic metric. Cut the recording down to the burst"
        )
