"""exp(j·angle) in single precision, by polynomials that the compiler can vectorise."""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel

# Taylor's series, from the highest power down. Up to a right angle, each is good to 1e-7.
_SINE = tuple(np.float32((-1) ** n / factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** n / factorial(2 * n)) for n in range(6, -1, -1))


def phasors(angles: NDArray) -> NDArray[np.complex64]:
    flat = np.ascontiguousarray(angles, float).ravel()
    return _phasors(flat).view(np.complex64).reshape(np.shape(angles))


def ramps(phase: NDArray | float, slope: NDArray | float, points: NDArray) -> NDArray[np.complex64]:
    """The `phasors` of phase + slope · points, with the points on a new last axis."""
    shape = np.broadcast_shapes(np.shape(phase), np.shape(slope))
    lines = np.empty((2, *shape))
    lines[0], lines[1] = phase, slope
    found = _ramps(lines.reshape(2, -1), points.astype(float))
    return found.view(np.complex64).reshape(*shape, len(points))


@helper
def _phasor(angle: float) -> tuple[np.float32, np.float32]:
    turns = angle * (0.5 / np.pi)
    half = np.float32((turns - np.rint(turns)) * np.pi)
    square, sine, cosine = half * half, np.float32(0), np.float32(0)
    for term in _SINE:
        sine = sine * square + term
    for term in _COSINE:
        cosine = cosine * square + term
    sine *= half
    return cosine * cosine - sine * sine, np.float32(2) * sine * cosine


@kernel
def _phasors(angles: NDArray) -> NDArray[np.float32]:
    out = np.empty(2 * len(angles), np.float32)
    for i in range(len(angles)):
        out[2 * i], out[2 * i + 1] = _phasor(angles[i])
    return out


@kernel
def _ramps(lines: NDArray, points: NDArray) -> NDArray[np.float32]:
    out = np.empty((lines.shape[1], 2 * len(points)), np.float32)
    for row in range(len(out)):
        phase, slope, line = lines[0, row], lines[1, row], out[row]
        for i in range(len(points)):
            line[2 * i], line[2 * i + 1] = _phasor(phase + slope * points[i])
    return out
