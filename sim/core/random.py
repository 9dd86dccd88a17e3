"""Seeded random bits and Gaussian noise: eight SFC64 generators side by side."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel
from sim.core.simd import (
    LANES,
    as_real,
    as_word,
    join,
    load,
    low_word,
    sqrt,
    store,
    to_real,
    where,
)
from sim.core.tiles import Tiles

# Bit patterns of single-precision numbers: 1, √½, and the mask of the mantissa.
_ONE, _ROOT_HALF, _MANTISSA = 0x3F800000, 0x3F3504F3, 0x7FFFFF


def fixed_uniform(name: str, count: int) -> NDArray[np.float64]:
    """Numbers in [0, 1) that depend on `name` alone, for patterns that both ends of a link know."""
    return fixed_words(name, count) / 2.0**32


def fixed_words(name: str, count: int) -> NDArray[np.uint32]:
    """The same numbers times 2^32, with the lowest byte first."""
    return np.frombuffer(hashlib.shake_256(name.encode()).digest(4 * count), "<u4")


class Stream:
    """The random numbers that follow from `key`, any values that JSON can hold.

    Words, Gaussian values and noise each have their own generators, so a symbol meets the same
    data, channel and noise however many symbols pass through the link together.
    """

    def __init__(self, *key: Any) -> None:
        seed = hashlib.shake_256(json.dumps(key, sort_keys=True).encode()).digest(96 * LANES)
        states = np.frombuffer(seed, "<u8").astype(np.uint64).reshape(3, 4, LANES)
        self.state, self._gaussian_state, self._noise_state = states
        self._key, self._children = key, dict[str, Stream]()

    def child(self, name: str) -> "Stream":
        """Random numbers for one purpose, whose use moves no others."""
        if name not in self._children:
            self._children[name] = Stream(*self._key, name)
        return self._children[name]

    def words(self, tiles: int, masks: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """Random words (tiles, len(masks), 8), each with only its mask's bits."""
        return _words(self.state, tiles, masks)

    def uniform(self, count: int) -> NDArray:
        """`count` numbers in (0, 1), with 52 random bits each."""
        halves = self.words(-(-count // LANES), np.full(2, 2**26 - 1, np.uint32))
        return ((halves[:, 0] * 2.0**26 + halves[:, 1] + 0.5) / 2.0**52).ravel()[:count]

    def add_noise(self, x: Tiles, power: float) -> Tiles:
        """Add circular Gaussian noise of mean power `power` to x, in place, and return x."""
        _add_noise(self._noise_state, x.reshape(-1, 2, LANES, copy=False), np.float32(power**0.5))
        return x

    def gaussian(self, tiles: int, length: int) -> Tiles:
        """Circular Gaussian values of unit power."""
        values = np.zeros((tiles * length, 2, LANES), np.float32)
        _add_noise(self._gaussian_state, values, np.float32(1))
        return values.reshape(tiles, length, 2, LANES)


@helper
def _step(a: Any, b: Any, c: Any, counter: Any) -> Any:
    """Chris Doty-Humphrey's SFC64: the output, then the new state."""
    out = a + b + counter
    return out, b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + out, counter + 1


@helper
def _save(state: NDArray[np.uint64], a: Any, b: Any, c: Any, counter: Any) -> None:
    store(state, 0, a)
    store(state, 1, b)
    store(state, 2, c)
    store(state, 3, counter)


@kernel
def _words(state: NDArray[np.uint64], tiles: int, masks: NDArray[np.uint32]) -> NDArray[np.uint32]:
    out = np.empty((tiles, len(masks), LANES), np.uint32)
    a, b, c, counter = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for t in range(tiles):
        for k in range(len(masks)):
            raw, a, b, c, counter = _step(a, b, c, counter)
            store(out, t, k, low_word(raw) & masks[k])
    _save(state, a, b, c, counter)
    return out


@helper
def _logarithm(high: Any, low: Any) -> Any:
    """-ln u for a uniform u. Its 44 bits give noise up to 7.9σ, with 400 levels beyond 7σ."""
    u = to_real(high >> 1) * 2.0**-31 + (to_real(low & 0x1FFF) + 0.5) * 2.0**-44
    # u = 2^exponent · f with f in [√½, √2), and ln f = 2·atanh(s), whose series is short.
    bits = as_word(u) + (_ONE - _ROOT_HALF)
    f = as_real((bits & _MANTISSA) + _ROOT_HALF)
    s = (f - 1.0) / (f + 1.0)
    s2 = s * s
    series = s * (2.0 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))
    return (127.0 - to_real(bits >> 23)) * 0.6931471805599453 - series


@helper
def _phasor(low: Any) -> Any:
    """A uniform point on the unit circle, from the top 19 bits of `low`."""
    # 17 bits give an angle within ±π/4; one bit swaps the axes and one flips the sign.
    x = (to_real((low >> 13) & 0x1FFFF) - (2.0**16 - 0.5)) * (np.pi / 2.0**18)
    x2 = x * x
    sin = x * (1.0 + x2 * (-1 / 6 + x2 * (1 / 120 - x2 * (1 / 5040))))
    cos = 1.0 + x2 * (-1 / 2 + x2 * (1 / 24 + x2 * (-1 / 720 + x2 * (1 / 40320))))
    cos = as_real(as_word(cos) ^ (low & 0x80000000))
    return where(to_real(low << 1) < 0.0, join(sin, cos), join(cos, sin))


@helper
def add_box_muller(
    x: Any, start: int, words: Any, count: int, radii: Any, deviation: float
) -> None:
    """Add a circular Gaussian value to x[start + k] from words 2k and 2k + 1, without a branch.

    This is the transform of Box and Muller (1958).
    """
    # Short loops overlap their iterations; one long one would wait on its own results.
    for k in range(count):
        store(radii, k, _logarithm(load(words, 2 * k), load(words, 2 * k + 1)))
    for k in range(count):
        noise = _phasor(load(words, 2 * k + 1)) * (sqrt(load(radii, k)) * deviation)
        store(x, start + k, load(x, start + k) + noise)


@kernel
def _add_noise(state: NDArray[np.uint64], x: NDArray[np.float32], deviation: float) -> None:
    raws, radii = np.empty((64, LANES), np.uint64), np.empty((64, LANES), np.float32)
    words = raws.view(np.uint32).reshape(128, LANES)
    for start in range(0, len(x), 64):
        count = min(64, len(x) - start)
        a, b, c, counter = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
        for k in range(count):
            raw, a, b, c, counter = _step(a, b, c, counter)
            store(raws, k, raw)
        _save(state, a, b, c, counter)
        add_box_muller(x, start, words, count, radii, deviation)
