"""The codebooks C2, C3 and C21 of Zhou, Yang, Zhou, Anand, Hu and Guan, corrected."""

from typing import Any

import numpy as np

from sim.codes.base import joint_bound
from sim.codes.coset import CosetCode
from sim.codes.coset_kernels import PathShape
from sim.codes.tones import centred
from sim.core.errors import choice, integer
from sim.core.limits import MAX_FFT_SIZE
from sim.sequences.arguments import even_q
from sim.sequences.boolean import check_orders
from sim.sequences.codebooks import CODEBOOKS, bit_rate, paper_rate, path_count


class SncCode(CosetCode):
    """A spectral null constraint (SNC) code: two bands of tones around a gap, with PAPR ≤ 4.

    A word is (g | 0 | f), as `sim.sequences.snc_word` builds it from the corrected theorem. Each
    half has a head of 2^(m-1) tones and a tail of 2^v tones.

    With P = v!·(m-1-v)! permutations, the codebook C2 has P·q^(m+v+1) words. Its subcode C3 has
    P·q^m. C21 keeps the q^m words of C3 that have the identity permutation.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    nulls : int, default 1
        The number of null tones between the two halves of a word.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Attributes
    ----------
    q, m, v, nulls : int
        As given.
    codebook : str
        The codebook's name.
    paths : int
        The number of permutations: P, or 1 for C21.
    tones, bits, size, papr_bound
        As in `Code`. The tones are centred on DC.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    Each half has 64 + 2 tones, and there are 5!·4^7 words:

    >>> import sim
    >>> code = sim.SncCode(q=4, m=7, v=1, nulls=1, codebook="C3")
    >>> len(code.tones), code.size, code.bits
    (132, 1966080, 20)
    """

    papr_bound = 4.0

    def __init__(self, q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> None:
        self.m, self.v = check_orders(m, v)
        half = 2 ** (self.m - 1) + 2**self.v
        self.nulls = integer("nulls", nulls, 0, MAX_FFT_SIZE - 2 * half)
        self.codebook = choice("codebook", codebook, CODEBOOKS)
        paths = path_count(self.m, self.v, self.codebook)
        super().__init__(PathShape(even_q(q), self.m, self.v, self.codebook == "C2"), paths)
        self.tones = centred(np.r_[0:half, half + self.nulls : 2 * half + self.nulls])

    def __repr__(self) -> str:
        return (
            f"SncCode(q={self.q}, m={self.m}, v={self.v}, nulls={self.nulls}, "
            f"codebook={self.codebook!r})"
        )

    @property
    def tight_papr_bound(self) -> float:
        """A bound on the PAPR that is at most the paper's 4, as a ratio.

        The two heads together are a Golay word on 2^m tones, and the two tails are one on 2^(v+1)
        tones. This is the joint bound of those two words, as in `GroupCode`.
        """
        return joint_bound([(2, 2**self.m), (2, 2 ** (self.v + 1))])

    @property
    def rate(self) -> float:
        """The rate in bits per tone. The null tones count as tones."""
        return bit_rate(self.q, self.m, self.v, self.nulls, self.codebook)

    @property
    def paper_rate(self) -> float:
        """The paper's code rate: floor(log_q(size)) over the number of tones, nulls included."""
        return paper_rate(self.q, self.m, self.v, self.nulls, self.codebook)

    @property
    def min_hamming_distance(self) -> int:
        return min(self._nearest())

    @property
    def min_distance(self) -> float:
        same_path, other_path = self._nearest()
        return min(self.step_distance(same_path), 2 * other_path**0.5)

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"codebook_size": self.size, "paper_rate": self.paper_rate}

    def _nearest(self) -> tuple[int, int]:
        """Count the fewest tones that change with the coefficients, and with the permutation."""
        m, v = self.m, self.v
        same_path = 2**v if self.codebook == "C2" else 2 ** (m - 1)
        if self.paths == 1:
            return same_path, len(self.tones)
        # Where only low variables can swap, the tails differ as well as the heads.
        return same_path, 2 ** (m - 2) + (2 ** (v - 1) if v == m - 2 else 0)
