"""Data on the complementary sets of the iterative construction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sim.codes.base import Code
from sim.codes.labels import Labelling
from sim.codes.tones import centred
from sim.core.errors import InputError
from sim.core.limits import MAX_FFT_SIZE
from sim.sequences.arguments import even_q, numbers, unit_roots
from sim.sequences.correlation import check_mocs
from sim.sequences.iterative import iterate, join_blocks
from sim.sequences.verdict import rounding_tolerance

_MIN_MODULUS_RATIO = 0.98  # of a seed's smallest element to its largest, which allows for rounding
_SECONDS_PER_WORD, _SECONDS_PER_VALUE = 1e-6, 1e-9  # the model of the decoding time


class IteratedCode(Code):
    """A code whose words are the sets of a MOCS side by side, with nulls between them.

    Each of B sets of the seed is one band of tones, and together the bands form one complementary
    set of N sequences. The data chooses one of those sequences, and one of q phases for each band.
    That gives N·q^B words with PAPR ≤ N. Sequences that differ only by such phases count once.

    The code's name and the config key `block_length` call a band a block.

    Parameters
    ----------
    seed : array_like of complex, shape (M, N, L)
        A MOCS whose non-zero elements have one modulus, such as `sim.sequences.seed_mocs` builds.
        If it was rounded, the bound grows by what its sidelobes could add.
    q : int, default 4
        The number of phases of a band: a power of two from 2 to 64.
    nulls : sequence of int, optional
        The null tones that each step of `sim.sequences.iterate` inserts. With k steps, there are
        2^k bands.
    gaps : sequence of int, optional
        The null tones between each band and the next, as in `sim.sequences.join_blocks`. Give
        exactly one of `nulls` and `gaps`.

    Attributes
    ----------
    q : int
        As given.
    set_size : int
        N, the number of sequences in a set.
    tones, bits, size, papr_bound
        As in `Code`. The tones are centred on DC.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    Four bands carry 2 bits each, and the choice among 4 sequences carries 2 more:

    >>> import sim
    >>> code = sim.IteratedCode(sim.sequences.seed_mocs(4, 16), q=4, nulls=[1, 2])
    >>> len(code.tones), code.bits, code.papr_bound
    (64, 10, 4.0)
    """

    def __init__(
        self,
        seed: ArrayLike,
        q: int = 4,
        nulls: Sequence[int] | None = None,
        gaps: Sequence[int] | None = None,
    ) -> None:
        self.q, (family, sidelobe) = even_q(q), _unimodular(numbers("seed", seed, 3))
        if self.q.bit_count() != 1:
            raise InputError(
                f"q = {q}: each band's phase must carry whole bits; use a power of two"
            )
        if nulls is not None and gaps is None:
            count, members = 2 ** len(nulls), iterate(family, nulls)[0]
        elif gaps is not None and nulls is None:
            count, members = len(gaps) + 1, join_blocks(family, gaps)
        else:
            raise InputError(
                "give exactly one of nulls and gaps, such as nulls = [1, 2] or gaps = [3, 0, 5]"
            )
        if members.shape[1] > MAX_FFT_SIZE:
            raise InputError(
                f"the bands span {members.shape[1]} tones, and the limit is {MAX_FFT_SIZE}: "
                "use a shorter seed or narrower gaps"
            )
        used = np.flatnonzero(members[0])
        self.tones, self.set_size = centred(used), len(members)
        # Each of a rounded seed's leftover sidelobes can add to the peak.
        self.papr_bound = self.set_size + sidelobe * 2 * family.shape[-1] * count**2 / len(used)
        self.roots = unit_roots(self.q)

        bands = members[:, used].reshape(len(members), count, -1)
        # The squared distance between each two sequences, at the band phases that minimise it.
        overlaps = np.einsum("jbt,kbt->jkb", bands, bands.conj())[..., None] * self.roots
        squared = 2 * (len(used) - overlaps.real.max(axis=-1).sum(axis=-1))
        distinct = ~np.tril(squared < 1e-6, -1).any(axis=1)
        self.blocks = bands[distinct]
        pair_distances = squared[distinct][:, distinct][np.triu_indices(len(self.blocks), 1)]
        step = abs(self.roots[1] - 1) ** 2 * bands.shape[-1]
        self._distance = float(pair_distances.min(initial=step) ** 0.5)
        self.labelling = Labelling(self.q, len(self.blocks), count)
        self.bits, self.size = self.labelling.bits, len(self.blocks) * self.q**count
        used_bands = self.blocks[: self.labelling.last_rank + 1]
        self._matched = np.ascontiguousarray(used_bands.conj().transpose(1, 2, 0), np.complex64)

    def __repr__(self) -> str:
        _, count, length = self.blocks.shape
        return f"IteratedCode(q={self.q}, {count} blocks of {length}, sets of {self.set_size})"

    @property
    def min_distance(self) -> float:
        return self._distance

    @property
    def decode_seconds(self) -> float:
        return _SECONDS_PER_WORD + _SECONDS_PER_VALUE * self.blocks.size

    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        ranks, digits = self.labelling.split(bits)
        rotated = self.blocks.astype(dtype)[ranks] * self.roots.astype(dtype)[digits][..., None]
        return rotated.reshape(len(bits), len(self.tones))

    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        # Given the sequence, each band's best phase is independent of the others'.
        sums = matched.reshape(len(matched), *self.blocks.shape[1:]).swapaxes(0, 1) @ self._matched
        digits = np.rint(np.angle(sums) * (self.q / (2 * np.pi))).astype(np.intp) % self.q
        ranks = (sums * self.roots.conj()[digits]).real.sum(axis=0).argmax(axis=1)
        chosen = digits[:, np.arange(len(ranks)), ranks].T
        return self.labelling.merge(ranks, np.ascontiguousarray(chosen, np.uint8))


def _unimodular(seed: NDArray) -> tuple[NDArray, float]:
    """Scale a seed's elements to modulus 1. Also return its worst sidelobe, or 0 if negligible."""
    moduli, tolerance = np.abs(seed), rounding_tolerance(seed)
    active = moduli > 0
    same_nulls = (active == active[:, :1]).all() and len(set(active[:, 0].sum(axis=1))) == 1
    if (
        not active.any()
        or not same_nulls
        or moduli[active].min() < _MIN_MODULUS_RATIO * moduli.max()
    ):
        raise InputError(
            "the seed's elements differ in modulus, or its sequences have different nulls: give "
            "every non-zero element the same modulus, and every sequence the same nulls"
        )
    unit = np.divide(seed, moduli, out=np.zeros_like(seed), where=active)
    check = check_mocs(unit, tolerance / moduli.max() ** 2)
    if not check:
        raise InputError(
            f"the seed is not a family of mutually orthogonal complementary sets (MOCS): "
            f"{check.problem}. Run `sncsim verify` on it for details"
        )
    return unit, check.worst if check.worst > 1e-12 * unit[0].size else 0.0
