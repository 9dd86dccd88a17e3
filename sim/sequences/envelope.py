"""The envelope of the OFDM symbol that a sequence modulates, and its PAPR."""

from collections.abc import Callable, Iterator
from functools import cache
from math import cos, pi

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import numbers

# The power between samples comes from Lagrange interpolation through _HALF_WIDTH samples on either
# side, cut to _SERIES_TERMS powers of the time offset. At 8 samples for each element, the highest
# frequency in the power is under π/4 radians a sample. That keeps both errors under 1e-11.
_HALF_WIDTH, _SERIES_TERMS = 14, 12
_SAMPLES_AT_ONCE = 2**20  # the number of samples that are processed at a time
_PEAKS_AT_ONCE = 2**14  # the number of candidate peaks that are interpolated at a time


def envelope_power(sequence: ArrayLike, oversampling: int = 8) -> NDArray[np.float64]:
    """Sample the power of the OFDM symbol that has a sequence on adjacent tones.

        `P(t) = |Σ a(i)·exp(2πj·i·t)|² / Σ |a(i)|²`

    The time t is in symbols. Sample n is at t = n / (oversampling·length).

    Parameters
    ----------
    sequence : array_like of complex, shape (..., length)
        The value a(i) on each tone. A null is 0, and at least one value must not be.
    oversampling : int, default 8
        The number of samples for each element of the sequence.

    Returns
    -------
    ndarray of float64, shape (..., oversampling·length)
        The instantaneous power over the mean power, as a ratio.

    Examples
    --------
    Two equal tones give P(t) = 1 + cos(2πt):

    >>> from sim.sequences import envelope_power
    >>> envelope_power([1, 1], oversampling=2).round(6).tolist()
    [2.0, 1.0, 0.0, 1.0]
    """
    values = _unit_energy(sequence)
    length = values.shape[-1]
    factor = integer("oversampling", oversampling, 1, max(MAX_ELEMENTS // length, 8))
    if factor * length <= _SAMPLES_AT_ONCE or factor > 64:
        return np.abs(np.fft.ifft(values, factor * length, norm="forward")) ** 2
    # Polyphase form, to save memory: every factor-th sample is an unpadded IFFT after a delay.
    delay = np.exp(2j * np.pi / (factor * length) * np.arange(length))
    power = np.empty((*values.shape, factor))
    for phase in range(factor):
        power[..., phase] = np.abs(np.fft.ifft(values, norm="forward")) ** 2
        values *= delay
    return power.reshape(*values.shape[:-1], -1)


def papr(sequence: ArrayLike, oversampling: int = 8) -> NDArray[np.float64]:
    """Compute the sampled peak-to-average power ratio (PAPR) of a sequence on adjacent tones.

    The PAPR is the largest sample of `envelope_power`. A word from a `sim.Code` leaves its nulls
    out, so use `sim.Grid.papr` for such a word.

    Parameters
    ----------
    sequence : array_like of complex, shape (..., length)
        The value on each tone. A null is 0, and at least one value must not be.
    oversampling : int, default 8
        The number of samples for each element of the sequence.

    Returns
    -------
    float64 or ndarray of float64, shape (...)
        The PAPR as a ratio, not in dB.

    Examples
    --------
    Three equal tones add in phase, to a peak power of 9 over a mean of 3:

    >>> from sim.sequences import papr
    >>> float(papr([1, 1, 0, 1]).round(6))
    3.0
    """
    factor = integer("oversampling", oversampling, 1, MAX_ELEMENTS)
    return _by_rows(lambda rows: envelope_power(rows, factor).max(axis=1), sequence, factor)


def continuous_papr(sequence: ArrayLike) -> NDArray[np.float64]:
    """Compute the PAPR of the continuous envelope, whose peak may lie between samples.

    The function samples the envelope 8 times for each element. It then refines every sample that
    could be next to the peak, by Lagrange interpolation.

    Parameters
    ----------
    sequence : array_like of complex, shape (..., length)
        The value on each of adjacent tones. A null is 0, and at least one value must not be.

    Returns
    -------
    float64 or ndarray of float64, shape (...)
        The PAPR as a ratio, not in dB. Its relative error is at most 1e-9.

    Examples
    --------
    Two tones of equal power have a PAPR of 2 at any phases, but samples can miss the peak:

    >>> from sim.sequences import continuous_papr, papr
    >>> float(continuous_papr([1, 1j]).round(6)), float(papr([1, 1j], oversampling=1).round(6))
    (2.0, 1.0)
    """
    return _by_rows(lambda rows: _interpolated_peaks(envelope_power(rows)), sequence, 8)


def both_paprs(rows: NDArray, oversampling: int) -> tuple[NDArray, NDArray]:
    """Return `papr` and `continuous_papr` of (count, length), sharing the samples if possible."""
    if oversampling != 8:
        return papr(rows, oversampling), continuous_papr(rows)

    def both(chunk: NDArray) -> list[NDArray]:
        return [(power := envelope_power(chunk)).max(axis=1), _interpolated_peaks(power)]

    sampled, continuous = np.hstack([both(chunk) for chunk in _in_chunks(rows, 8)])
    return sampled, continuous


def highest_papr(words: NDArray, tones: NDArray[np.int64]) -> float:
    """Return the highest continuous PAPR of words (count, tones). All-zero words are skipped."""
    length, best = int(tones[-1] - tones[0]) + 1, 1.0
    step = max(_SAMPLES_AT_ONCE // (8 * length), 1)  # `papr` takes 8 samples for each element
    for first in range(0, len(words), step):
        rows = words[first : first + step]
        spectrum = np.zeros((len(rows), length), complex)
        spectrum[:, tones - tones[0]] = rows
        if len(spectrum := spectrum[rows.any(axis=1)]):
            sampled = papr(spectrum)
            candidates = (
                sampled > max(best, sampled.max()) * sampling_loss(length, 8 * length) - 1e-9
            )
            best = max(best, *continuous_papr(spectrum[candidates])) if candidates.any() else best
    return float(best)


def sampling_loss(length: int, samples: int) -> float:
    """Return a lower bound on the sampled peak power over the continuous peak power.

    The bound is cos²(π·(length - 1) / (2·samples)), for evenly spaced samples. It is the
    trigonometric form of the bound of Ehlich and Zeller (1964).
    """
    return max(cos(min(pi * (length - 1) / (2 * samples), pi / 2)) ** 2, 1e-30)


@cache
def _interpolator() -> NDArray[np.float64]:
    """Return the matrix that maps samples to the coefficients of their Lagrange polynomial.

    The polynomial is in the time from the middle sample, and only its lowest powers are kept.
    """
    nodes = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1.0)
    others = [nodes[nodes != node] for node in nodes]
    terms = [np.poly(rest)[::-1] / np.prod(n - rest) for n, rest in zip(nodes, others, strict=True)]
    return np.array(terms)[:, :_SERIES_TERMS]


def _interpolated_peaks(power: NDArray) -> NDArray[np.float64]:
    """Find each row's continuous peak, by interpolating around the samples that may adjoin it."""
    size, peaks = power.shape[1], power.max(axis=1)
    candidates = np.flatnonzero(power >= peaks[:, None] * sampling_loss(size // 8, size) - 1e-12)
    # A grid search in steps of 1/16 of a sample, then on four grids that are each 8 times finer.
    steps = np.linspace(-0.5, 0.5, 17)
    for first in range(0, len(candidates), _PEAKS_AT_ONCE):
        row, place = np.divmod(candidates[first : first + _PEAKS_AT_ONCE], size)
        around = power[
            row[:, None], (place[:, None] + np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)) % size
        ]
        series = around @ _interpolator()
        found = series @ steps ** np.arange(_SERIES_TERMS)[:, None]
        np.maximum.at(peaks, row, found.max(axis=1))
        close = found.max(axis=1) >= peaks[row] * sampling_loss(size // 8, 16 * size) - 1e-12
        series, offset = series[close].T[..., None], steps[found[close].argmax(axis=1), None]
        for zoom in range(1, 5):
            trials = (offset + steps / 8**zoom).clip(-0.5, 0.5)
            found = np.polynomial.polynomial.polyval(trials, series, tensor=False)
            offset = np.take_along_axis(trials, found.argmax(axis=1, keepdims=True), axis=1)
        np.maximum.at(peaks, row[close], found.max(axis=1))
    return peaks


def _unit_energy(sequence: ArrayLike) -> NDArray[np.complex128]:
    values = numbers("sequence", sequence)
    top = np.abs(values).max(axis=-1, keepdims=True)
    if not top.all():
        raise InputError("sequence is all zeros, which has no PAPR: give it a non-zero element")
    values = values / top
    values /= np.linalg.norm(values, axis=-1, keepdims=True)
    return values


def _in_chunks(rows: NDArray, oversampling: int) -> Iterator[NDArray]:
    """Yield a few rows at a time, so that memory does not grow with the number of rows."""
    step = max(_SAMPLES_AT_ONCE // (oversampling * rows.shape[1]), 1)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def _by_rows(
    measure: Callable[[NDArray], NDArray], sequence: ArrayLike, oversampling: int
) -> NDArray:
    values = numbers("sequence", sequence)
    found = [
        measure(rows) for rows in _in_chunks(values.reshape(-1, values.shape[-1]), oversampling)
    ]
    return np.concatenate(found).reshape(values.shape[:-1])[()]
