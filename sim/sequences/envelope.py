"""The envelope of the OFDM symbol that a sequence modulates, and its PAPR."""

from collections.abc import Callable, Iterator
from functools import cache
from math import cos, pi

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import numbers

# Between samples, the power is a polynomial through this many on either side. At 8 samples for each
# element it turns by at most π/4 a sample, so the error and the dropped terms are under 1e-11.
_REACH, _TERMS = 14, 12
_BLOCK = 2**20  # samples at a time


def envelope_power(sequence: ArrayLike, oversampling: int = 8) -> NDArray[np.float64]:
    """Sample the power of the OFDM symbol that has a sequence on adjacent tones.

        P(t) = |Σ a(i)·exp(2πj·i·t)|² / Σ |a(i)|²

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
    if factor * length <= _BLOCK or factor > 64:
        return np.abs(np.fft.ifft(values, factor * length, norm="forward")) ** 2
    # Every factor-th sample is a transform without padding, after a delay.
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
    return _by_rows(lambda rows: _refined(envelope_power(rows)), sequence, 8)


def both_paprs(rows: NDArray, oversampling: int) -> tuple[NDArray, NDArray]:
    """`papr` and `continuous_papr` of (count, length), from the same samples where they can be."""
    if oversampling != 8:
        return papr(rows, oversampling), continuous_papr(rows)

    def both(block: NDArray) -> list[NDArray]:
        return [(power := envelope_power(block)).max(axis=1), _refined(power)]

    sampled, continuous = np.hstack([both(block) for block in _in_blocks(rows, 8)])
    return sampled, continuous


def highest_papr(words: NDArray, tones: NDArray[np.int64]) -> float:
    """The highest continuous PAPR of words (count, tones). Silent words have none."""
    length, best = int(tones[-1] - tones[0]) + 1, 1.0
    step = max(2**17 // length, 1)
    for first in range(0, len(words), step):
        rows = words[first : first + step]
        spectrum = np.zeros((len(rows), length), complex)
        spectrum[:, tones - tones[0]] = rows
        if len(spectrum := spectrum[rows.any(axis=1)]):
            sampled = papr(spectrum)
            near = sampled > max(best, sampled.max()) * sampling_loss(length, 8 * length) - 1e-9
            best = max(best, *continuous_papr(spectrum[near])) if near.any() else best
    return float(best)


def sampling_loss(length: int, samples: int) -> float:
    """The highest of `samples` even samples has at least this share of the continuous peak."""
    return max(cos(min(pi * (length - 1) / (2 * samples), pi / 2)) ** 2, 1e-30)


@cache
def _interpolator() -> NDArray[np.float64]:
    """From samples to the first terms of Lagrange's polynomial through them, about the middle."""
    nodes = np.arange(-_REACH, _REACH + 1.0)
    others = [nodes[nodes != node] for node in nodes]
    terms = [np.poly(rest)[::-1] / np.prod(n - rest) for n, rest in zip(nodes, others, strict=True)]
    return np.array(terms)[:, :_TERMS]


def _refined(power: NDArray) -> NDArray[np.float64]:
    """Zoom in around every sample that could lie next to its row's peak."""
    size, peaks = power.shape[1], power.max(axis=1)
    near = np.flatnonzero(power >= peaks[:, None] * sampling_loss(size // 8, size) - 1e-12)
    steps = np.linspace(-0.5, 0.5, 17)
    for first in range(0, len(near), 2**14):
        row, place = np.divmod(near[first : first + 2**14], size)
        around = power[row[:, None], (place[:, None] + np.arange(-_REACH, _REACH + 1)) % size]
        series = around @ _interpolator()
        found = series @ steps ** np.arange(_TERMS)[:, None]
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


def _in_blocks(rows: NDArray, growth: int) -> Iterator[NDArray]:
    """A few rows at a time, so that memory does not grow with their number."""
    step = max(_BLOCK // (growth * rows.shape[1]), 1)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def _by_rows(measure: Callable[[NDArray], NDArray], sequence: ArrayLike, growth: int) -> NDArray:
    values = numbers("sequence", sequence)
    found = [measure(rows) for rows in _in_blocks(values.reshape(-1, values.shape[-1]), growth)]
    return np.concatenate(found).reshape(values.shape[:-1])[()]
