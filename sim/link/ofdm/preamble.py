"""The known symbols that start a frame."""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import fixed_uniform
from sim.link.ofdm.training import flattened
from sim.sequences.golay import golay_factors, golay_pair


def preamble_symbols(tones: NDArray[np.int64], count: int) -> NDArray[np.complex128]:
    """Unit-modulus values (count, tones). No two symbols are alike, so only one timing fits.

    Where the tones are two runs of one Golay length, a symbol is the two sequences of a pair. Set
    any distance apart they are again a Golay sequence, with a PAPR of at most 2. On other masks,
    random phases are clipped down to a low PAPR.
    """
    half = len(tones) // 2
    runs = len(tones) % 2 == 0 and (np.diff(tones.reshape(2, half)) == 1).all()
    if not (runs and half >= 8 and golay_factors(half)):
        starts = _phasors("preamble", count * len(tones)).reshape(count, -1)
        return np.array([flattened(tones, start, 2) for start in starts])
    a, b = golay_pair(half)
    c, d = a[::-1].conj(), b[::-1].conj()  # these have the same autocorrelations
    symbols = np.resize([np.r_[a, b], np.r_[d, c], np.r_[c, d], np.r_[b, a]], (count, len(tones)))
    # A turn and a cyclic delay of each half keep the bound, and tell repeats and codewords apart.
    turns = _phasors("preamble turns", 2 * count).reshape(count, 2).repeat(half, axis=1)
    return symbols * turns * _phasors("preamble delays", count)[:, None] ** tones


def _phasors(name: str, count: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * fixed_uniform(name, count))
