"""The known symbols that start a frame."""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import fixed_uniform
from sim.link.ofdm.training import flattened
from sim.sequences.golay import golay_factors, golay_pair

_MIN_GOLAY_LENGTH = 8  # a heuristic: shorter runs take the clipped random phases


def preamble_symbols(tones: NDArray[np.int64], count: int) -> NDArray[np.complex128]:
    """Unit-modulus values (count, tones). No two symbols are alike, so only one timing fits.

    Where the tones are two runs of one Golay length, a symbol is the two sequences of a
    complementary pair (Golay, 1961). Set any distance apart they are again a Golay sequence, so the
    PAPR is at most 2 (Popović, 1991). On other masks, iterative clipping lowers the PAPR of random
    phases.
    """
    half = len(tones) // 2
    two_runs = len(tones) % 2 == 0 and (np.diff(tones.reshape(2, half)) == 1).all()
    if not (two_runs and half >= _MIN_GOLAY_LENGTH and golay_factors(half)):
        starts = _fixed_phasors("preamble", count * len(tones)).reshape(count, -1)
        return np.array([flattened(tones, start, 2) for start in starts])
    a, b = golay_pair(half)
    c, d = a[::-1].conj(), b[::-1].conj()  # these have the same autocorrelations
    symbols = np.resize([np.r_[a, b], np.r_[d, c], np.r_[c, d], np.r_[b, a]], (count, len(tones)))
    # A phase for each half and a cyclic delay keep the PAPR bound. They make each symbol differ
    # from its repeats, and from the codewords of a Golay code.
    phases = _fixed_phasors("preamble turns", 2 * count).reshape(count, 2).repeat(half, axis=1)
    return symbols * phases * _fixed_phasors("preamble delays", count)[:, None] ** tones


def _fixed_phasors(name: str, count: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * fixed_uniform(name, count))
