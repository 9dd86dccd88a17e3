"""Log-likelihood ratios of a constellation's bits, and the weighting of tones that they need."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel
from sim.core.simd import LANES, conj, load, maximum, minimum, power, real, spread, sqrt, store
from sim.core.tiles import Tiles, unit_gains
from sim.link.modulation.constellations import constellation

Soft = NDArray[np.float32]
"""ln P(0)/P(1) for each bit, as (tiles, bits, 8)."""


def point_llrs(modulation: str, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
    """The soft bits of one point on each tone, in Gaussian noise.

    The sums over points use the Jacobian logarithm of Robertson, Villebrun and Hoeher (1995), and
    are good to about 0.01.
    """
    gains = unit_gains(*received.shape[:2]) if gains is None else gains
    return _llrs(received, gains, np.float32(1 / noise), *_independent_parts(modulation))


@cache
def _independent_parts(modulation: str) -> tuple[NDArray[np.complex64], NDArray[np.int64]]:
    """The values (parts, labels) that add up to a point, and the bits (parts, bits) of each part.

    Square QAM is two small constellations, one on each axis.
    """
    mapping = constellation(modulation)
    points, bits = mapping.points, np.arange(mapping.depth)
    if mapping.depth % 2:
        return points[None].astype(np.complex64), bits[None]
    moves_real = np.abs((points[1 << bits] - points[0]).real) > 1e-9
    places = np.stack([bits[moves_real], bits[~moves_real]])
    own = np.arange(2 ** places.shape[1])[:, None] >> np.arange(places.shape[1]) & 1
    across, up = (points[own @ (1 << row)] for row in places)
    return np.array([across.real, 1j * up.imag], np.complex64), places


@helper
def _log_sum(a: Any, b: Any) -> Any:
    """ln(e^a + e^b), with ln 2·(1 - gap/10.7)^8 for ln(1 + e^-gap)."""
    top = maximum(a, b)
    rest = maximum(1.0 - (top - minimum(a, b)) * (1 / 10.7), 0.0)
    rest = rest * rest
    rest = rest * rest
    return top + rest * rest * 0.6931472


@kernel
def _llrs(received: Tiles, gains: Tiles, inverse: float, values: NDArray, places: NDArray) -> Soft:
    depth, labels = places.size, values.shape[1]
    out = np.empty((len(received), received.shape[1] * depth, LANES), np.float32)
    scores = np.empty((labels, LANES), np.float32)
    for t in range(len(received)):
        for k in range(received.shape[1]):
            gain = load(gains, t, k)
            matched = conj(load(received, t, k)) * gain * (inverse + inverse)
            for part in range(len(values)):
                if labels == 2:  # opposite values, whose energies cancel
                    store(
                        out, t, k * depth + places[part, 0], real(matched * values[part, 0]) * 2.0
                    )
                    continue
                for label in range(labels):
                    value = values[part, label]
                    cost = power(gain * value) * inverse
                    store(scores, label, real(matched * value) - cost)
                for bit in range(places.shape[1]):
                    zero, one = spread(-3e38), spread(-3e38)
                    for label in range(labels):
                        if label >> bit & 1:
                            one = _log_sum(one, load(scores, label))
                        else:
                            zero = _log_sum(zero, load(scores, label))
                    store(out, t, k * depth + places[part, bit], zero - one)
    return out


def whitened(
    received: Tiles,
    gains: Tiles | None,
    noise: float,
    floor: Any,
    fading_part: Any,
    gain_scale: Any = 1.0,
) -> tuple[Tiles, Tiles]:
    """Scale each tone, so that all that disturbs it has the power `noise`.

    What disturbs it has the power `floor` + |gain|²·`fading_part`, and the true gain is
    `gain_scale` times the one given. All three broadcast to (symbols of a frame, tones).
    """
    gains = unit_gains(*received.shape[:2]) if gains is None else gains
    shape = np.broadcast_shapes(
        (1, received.shape[1]), *map(np.shape, (floor, fading_part, gain_scale))
    )
    terms = np.empty((*shape, 3), np.float32)
    terms[..., 0], terms[..., 1], terms[..., 2] = floor / noise, fading_part / noise, gain_scale
    return _whitened(received, gains, terms)


@kernel
def _whitened(received: Tiles, gains: Tiles, terms: NDArray) -> tuple[Tiles, Tiles]:
    values, scaled = np.empty(received.shape, np.float32), np.empty(received.shape, np.float32)
    for t in range(len(received)):
        row = terms[t % len(terms)]
        for k in range(received.shape[1]):
            gain = load(gains, t, k) * row[k, 2]
            scale = 1.0 / sqrt(power(gain) * row[k, 1] + row[k, 0])
            store(values, t, k, load(received, t, k) * scale)
            store(scaled, t, k, gain * scale)
    return values, scaled
