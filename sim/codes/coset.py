"""Codes that are a union of cosets of one linear code over Z_q, one coset for each path."""

from math import log2, pi, sin

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sim.codes.base import Code
from sim.codes.coset_kernels import PathShape, path_phases
from sim.codes.labels import Labelling
from sim.codes.path_decoder import best_words
from sim.sequences.arguments import unit_roots

# The model of the decoding time. Its unit of work is about one operation on one entry of a vector.
_SECONDS_PER_OPERATION = 0.6e-9
_OPERATIONS_PER_NODE = 20  # the fixed cost of visiting a node


class CosetCode(Code):
    """The encoder and decoder that Golay and SNC codes share.

    Each permutation of the variables, called a path, gives the quadratic form of one coset. The
    path's rank chooses the coset, and the digits, which are the linear coefficients, choose a word
    in it. `paths` is the number of cosets. `order` lists the construction's entries by ascending
    tone, and is None if they already ascend.
    """

    def __init__(self, shape: PathShape, paths: int, order: NDArray | None = None) -> None:
        self.shape, self.paths, self.order = shape, paths, order
        self.q, variables, low, free_tail = shape
        digits = (variables if low else variables + 1) + (low + 1 if free_tail else 0)
        self.labelling = Labelling(self.q, paths, digits)
        self.bits = self.labelling.bits
        self.size = paths * self.q**self.labelling.digits
        self.roots = unit_roots(self.q)

    def phases(self, ranks: NDArray[np.int64], digits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Compute the phases of words from their permutations and linear coefficients.

        Parameters
        ----------
        ranks : ndarray of int64, shape (n,)
            The rank of each word's permutation, from 0 to `paths` - 1. Rank 0 is the identity.
        digits : ndarray of uint8, shape (n, digits)
            Each word's coefficients in Z_q: those of the variables, and then the constant. A Golay
            code has m + 1 digits, and C3 and C21 have m. C2 has v + 1 more for its tail.

        Returns
        -------
        ndarray of uint8, shape (n, tones)
            The phase on each tone, in steps of 2π/q radians.

        Examples
        --------
        The function 2·x_1·x_2 + x_1 + 3, modulo 4:

        >>> import numpy as np
        >>> import sim
        >>> sim.GolayCode(q=4, m=2).phases(np.array([0]), np.array([[1, 0, 3]], np.uint8)).tolist()
        [[3, 0, 3, 2]]
        """
        phases = path_phases(self.shape, ranks, digits)
        return phases if self.order is None else phases.take(self.order, axis=1)

    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        return self.roots.astype(dtype).take(self.phases(*self.labelling.split(bits)))

    def indexed_words(self, indices: NDArray[np.int64]) -> NDArray[np.complex128]:
        """Look up words by their index in the construction.

        An index is the permutation's rank followed by the digits of `phases`, in base q. This suits
        codes that are small enough to list.

        Parameters
        ----------
        indices : ndarray of int64, shape (n,)
            The indices, from 0 to `size` - 1.

        Returns
        -------
        ndarray of complex128, shape (n, tones)
            One word in each row.

        Examples
        --------
        The last digit is the constant, so in a binary code word 1 is the negative of word 0:

        >>> import numpy as np
        >>> import sim
        >>> sim.GolayCode(q=2, m=2).indexed_words(np.arange(2)).real.tolist()
        [[1.0, 1.0, 1.0, -1.0], [-1.0, -1.0, -1.0, 1.0]]
        """
        powers = self.q ** np.arange(self.labelling.digits, -1, -1)
        digits = (indices[:, None] // powers[1:] % self.q).astype(np.uint8)
        return self.roots.take(self.phases(indices // powers[0], digits))

    @property
    def phase_classes(self) -> int:
        in_whole_cosets = self._in_whole_cosets
        return in_whole_cosets // self.q + 2**self.bits - in_whole_cosets

    @property
    def _in_whole_cosets(self) -> int:
        return 2**self.bits - 2**self.bits % self.q**self.labelling.digits

    def representatives(self, classes: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
        # A fully used coset holds all q rotations of each word, so those whose head has the
        # constant 0 represent it. In the partly used last coset, each word is its own class.
        in_whole_cosets, q = self._in_whole_cosets, self.q
        tail_words = q ** (self.shape.low + 1) if self.shape.free_tail else 1
        fixed = classes // tail_words * tail_words * q + classes % tail_words
        whole = classes < in_whole_cosets // q
        indices = np.where(whole, fixed, classes - in_whole_cosets // q + in_whole_cosets)
        return self.indexed_words(indices), np.where(whole, q, 1)

    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        if self.order is not None:
            matched = matched.take(np.argsort(self.order), axis=1)
        return self.labelling.merge(*best_words(self.shape, self.labelling, matched)[:2])

    @property
    def decode_seconds(self) -> float:
        # Pruning starts once folding has lifted the signal above the noise; at Eb/N0 = 0 dB that
        # takes about log2(tones / bits) folds, and every node down to there is visited.
        q, n, low, free_tail = self.shape
        folds = log2(len(self.tones) / self.bits) + (0.25 * low if free_tail else 0)
        nodes, work = 1.0 if low else max(n - 1.0, 1), 0.0
        for depth in range(n):
            work += nodes * (
                2 ** (n - depth) * (1 + q / 8) + (n - depth) * q + _OPERATIONS_PER_NODE
            )
            high = n - low - 1 - depth
            choices = 1 if self.paths == 1 else high if high > 0 else max(n - 1 - depth, 1)
            nodes *= (choices * (1 if low and not depth else q)) ** min(max(folds - depth, 0), 1)
        return _SECONDS_PER_OPERATION * work

    def step_distance(self, tones: int) -> float:
        """Compute the distance between two words that differ by one phase step on some tones.

            distance = 2·sin(π/q)·sqrt(tones)

        Parameters
        ----------
        tones : int
            The number of tones on which the words differ.

        Returns
        -------
        float
            The Euclidean distance, with tones of unit power.

        Examples
        --------
        Neighbouring QPSK points are sqrt(2) apart:

        >>> import sim
        >>> round(sim.GolayCode(q=4, m=3).step_distance(2), 6)
        2.0
        """
        return tones**0.5 * 2 * sin(pi / self.q)
