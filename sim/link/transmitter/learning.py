"""Learning a polynomial predistorter from what an amplifier puts out, and nothing else of it.

This is direct learning. The polynomial starts as the inverse of the curve that a slow ramp shows.
Each Gauss-Newton step then sends the training signal, and fits a correction to the output's error.
For that, the amplifier is taken as a filter, which is measured with a small disturbance.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import mean_power, to_rows
from sim.link.amplifiers.memory_polynomial import (
    MemoryPolynomial,
    Term,
    clipped,
    margins,
    term_values,
    terms,
)
from sim.link.transmitter.inverse_curve import CURVE_POINTS, InverseCurve

Amplify = Callable[[NDArray], NDArray]
"""From periodic rows at the amplifier's input to those at its output. 1 is saturation in both."""

_DEGREE, _MEMORY = 6, 6
_MEMORYLESS_DEGREE, _CROSS_DEGREE, _SQUARE_DEGREE = 12, 4, 2
_SHIFTS = -2, -1, 1, 2
_STEPS, _STEP_SIZE = 16, 0.9
_RIDGE = 1e-6  # over the terms' mean energy
_PROBE_LEVEL = 0.03  # the disturbance's rms over the signal's
_PROBE_LAGS = 32  # the taps of its response that are kept, on either side of the strongest
_BANDS = 256  # the density is smoothed over one in this many parts of the spectrum
_IN_BAND = 0.03  # the signal's band is where its density is over this share of its peak
_OUTSIDE_WEIGHT = 3.0  # on the amplitude of an error outside that band


def predistorter_terms(degree: int | None, memory: int | None) -> list[Term]:
    """A term may also look ahead, as the amplifier's inverse need not be causal."""
    degree, memory = degree or _DEGREE, _MEMORY if memory is None else memory
    found = terms("envelope", [0], [0], range(_MEMORYLESS_DEGREE + 1))
    if memory:
        near = range(-(memory // 4), memory // 2 + 1)
        found += terms(
            "envelope", range(-2 * memory, 4 * memory + 1), [0], range(min(degree, 2) + 1)
        )
        found += terms("envelope", range(-(memory // 2), memory + 1), [0], range(degree + 1))
        found += terms("envelope", near, _SHIFTS, range(1, min(degree, _CROSS_DEGREE) + 1))
        found += terms("square", near, _SHIFTS, range(min(degree - 1, _SQUARE_DEGREE + 1)))
    return list(dict.fromkeys(found))


def ramp_curve(amplify: Amplify, max_input: float, ceiling: float) -> InverseCurve:
    inputs = np.linspace(0, max_input, CURVE_POINTS)
    outputs = amplify(np.r_[inputs, inputs[::-1]][None].astype(np.complex64))
    return InverseCurve(inputs, outputs[0, :CURVE_POINTS], ceiling)


class LearnedPolynomial:
    """From the wanted output to the amplifier's input. `wanted` are periodic training rows."""

    def __init__(
        self,
        amplify: Amplify,
        curve: InverseCurve,
        used: list[Term],
        wanted: NDArray,
        max_input: float,
    ) -> None:
        from scipy.fft import fft

        self.top, self.max_input = min(curve.ceiling, float(np.abs(wanted).max())), max_input
        wanted = clipped(wanted, self.top).astype(np.complex64)
        padded = np.pad(wanted / self.top, ((0, 0), margins(used)), "wrap")
        values = np.stack([term_values(used, row) for row in padded], axis=1)

        def fed(coefficients: NDArray) -> NDArray:
            return clipped(np.tensordot(coefficients.astype(np.complex64), values, 1), max_input)

        best = trial = np.zeros(len(used), complex)
        memoryless = slice(_MEMORYLESS_DEGREE + 1)
        inverse = curve(np.abs(wanted)) * np.exp(1j * np.angle(wanted))
        trial[memoryless] = _least_squares(values[memoryless])(inverse)
        response, delay = _response(amplify, fed(trial))
        weights = _error_weights(wanted)
        correction = _least_squares(fft(values) * (weights * response).astype(np.complex64))
        wanted, least, size = np.roll(wanted, delay, axis=1), np.inf, _STEP_SIZE
        for _ in range(_STEPS):
            error = weights * fft(wanted - amplify(fed(trial)))
            if mean_power(error) < least:
                best, least, change = trial, mean_power(error), correction(error)
            else:
                size /= 2
            trial = best + size * change
        self._polynomial = MemoryPolynomial(used, best)

    def __call__(self, wanted: NDArray) -> NDArray[np.complex64]:
        """For periodic rows."""
        return clipped(self._polynomial(wanted / self.top), self.max_input)


def _least_squares(values: NDArray) -> Callable[[NDArray], NDArray]:
    """From an array to the weights with which the arrays `values` add up most nearly to it."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.linalg.blas import zherk

    rows = values.reshape(len(values), -1)
    parts = np.array_split(rows, LANES, axis=1)  # each becomes double precision
    products = np.sum([zherk(1, part.T, trans=2) for part in parts], axis=0)
    factor = cho_factor(products + _RIDGE * products.diagonal().real.mean() * np.eye(len(rows)))
    return lambda target: cho_solve(
        factor, (rows @ target.ravel().conj().astype(rows.dtype)).conj()
    )


def _error_weights(wanted: NDArray) -> NDArray:
    """A weight for each frequency. Limits are stricter outside the signal's band than inside."""
    from scipy.fft import fft
    from scipy.ndimage import uniform_filter1d

    powers = np.mean(np.abs(fft(wanted)) ** 2, axis=0)
    density = uniform_filter1d(powers, max(len(powers) // _BANDS, 1), mode="wrap")
    return np.where(density > _IN_BAND * density.max(), 1, _OUTSIDE_WEIGHT)


def _response(amplify: Amplify, fed: NDArray) -> tuple[NDArray, int]:
    """The amplifier's mean frequency response to a small change in `fed`, and its delay."""
    from scipy.fft import fft, ifft

    length = fed.shape[1]
    noise = to_rows(Stream("predistorter").gaussian(1, length))[: len(fed)]
    noise *= _PROBE_LEVEL * mean_power(fed) ** 0.5
    change = amplify(fed + noise) - amplify(fed)
    taps = ifft(np.mean(fft(change) * fft(noise).conj(), axis=0)) / (length * mean_power(noise))
    delay = int(np.abs(taps).argmax())
    lags = (np.arange(length) - delay + length // 2) % length - length // 2
    return fft(np.where(np.abs(lags) <= _PROBE_LAGS, taps, 0)), delay
