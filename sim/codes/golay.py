"""Davis-Jedwab Golay codes, on adjacent tones or spread over a mask."""

from collections.abc import Sequence
from math import factorial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.codes.coset import CosetCode
from sim.codes.coset_kernels import PathShape
from sim.codes.tones import centred
from sim.core.errors import InputError, integer
from sim.core.limits import MAX_FFT_SIZE, MAX_M
from sim.sequences.arguments import even_q


def subset_sums(steps: Sequence[int], base: ArrayLike = (0,)) -> NDArray[np.int64]:
    """Return `base` + Σ x_k·steps[k] for each index x, with the base running fastest."""
    sums = np.asarray(base, np.int64)
    for step in steps:
        sums = np.concatenate([sums, sums + step])
    return sums


def distinct_positions(
    m: int, steps: Sequence[int], base: ArrayLike = (0,)
) -> tuple[list[int], NDArray[np.int64]]:
    """Check that the steps give distinct tones. Return the steps and their subset sums."""
    checked = [integer("steps", step, 1, MAX_FFT_SIZE) for step in steps]
    if len(checked) != m:
        raise InputError(f"steps = {checked}: give {m} steps, one for each variable")
    positions = subset_sums(checked, base)
    if len(np.unique(positions)) < len(positions):
        raise InputError(
            f"steps = {checked} put two entries on one tone: choose steps whose subsets "
            "all have different sums. For example, make each step larger than the sum of those "
            "before it"
        )
    if positions[-1] >= MAX_FFT_SIZE:
        raise InputError(f"steps = {checked}: keep their sum under {MAX_FFT_SIZE}")
    return checked, positions


class GolayCode(CosetCode):
    """The Davis-Jedwab code: (m!/2)·q^(m+1) Golay sequences on 2^m tones, with PAPR ≤ 2.

    Entry x of a word, with the bits x_1, ..., x_m, is exp(2πj·f(x)/q) for

        f(x) = (q/2)·Σ x_π(k)·x_π(k+1) + Σ μ_k·x_k + μ.

    The data chooses the permutation π and the coefficients in Z_q. Each permutation gives one coset
    of the first-order Reed-Muller code. Entry x lies Σ x_k·steps[k-1] tones above entry 0.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 0 to 15. Below m = 2 there is one coset.
    steps : sequence of int, length m, optional
        The offset in tones that each variable adds. The default of 1, 2, 4, ... gives adjacent
        tones. Any positive steps that give distinct tones keep the PAPR bound.
    paths : int, optional
        Keep only this many permutations. The default is all m!/2. A single permutation doubles the
        minimum Hamming distance.

    Attributes
    ----------
    q, m, paths : int
        The parameters, with the default filled in.
    steps : list of int
        The steps, in tones.
    tones, bits, size, papr_bound
        As in `Code`. The tones are centred on DC.

    References
    ----------
    .. [1] J. A. Davis and J. Jedwab, "Peak-to-Mean Power Control in OFDM, Golay Complementary
       Sequences, and Reed-Muller Codes", 1999.
    .. [2] K. G. Paterson, "Generalized Reed-Muller Codes and Power Control in OFDM Modulation",
       2000, for any even q.

    Examples
    --------
    These steps leave DC empty. The code has 3·4^4 words:

    >>> import sim
    >>> code = sim.GolayCode(q=4, m=3, steps=[1, 2, 5])
    >>> code.tones.tolist(), code.size, code.bits
    ([-4, -3, -2, -1, 1, 2, 3, 4], 768, 9)
    """

    def __init__(
        self, q: int, m: int, steps: Sequence[int] | None = None, paths: int | None = None
    ) -> None:
        self.m = integer("m", m, 0, MAX_M)
        given = [2**k for k in range(self.m)] if steps is None else steps
        self.steps, positions = distinct_positions(self.m, given)
        self.all_paths = max(factorial(self.m) // 2, 1)
        kept = self.all_paths if paths is None else integer("paths", paths, 1, self.all_paths)
        order = None if (np.diff(positions) > 0).all() else np.argsort(positions)
        super().__init__(PathShape(even_q(q), self.m, 0, False), kept, order)
        self.tones = centred(np.sort(positions))
        self.papr_bound = 2.0 if self.m else 1.0

    def __repr__(self) -> str:
        paths = "" if self.paths == self.all_paths else f", paths={self.paths}"
        return f"GolayCode(q={self.q}, m={self.m}, steps={self.steps}{paths})"

    @property
    def min_hamming_distance(self) -> int:
        return max(len(self.tones) // (4 if self.paths > 1 else 2), 1)

    @property
    def min_distance(self) -> float:
        same_path = self.step_distance(max(len(self.tones) // 2, 1))
        return min(same_path, len(self.tones) ** 0.5) if self.paths > 1 else same_path
