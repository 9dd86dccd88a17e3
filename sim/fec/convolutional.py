"""The K=7 (133, 171) convolutional code at any rate up to 5/6."""

from bisect import bisect_right

import numpy as np

from sim.core.errors import choice
from sim.fec import viterbi
from sim.fec.base import MAX_LENGTH, BlockCode, Soft, Words
from sim.fec.rate_matching import rate_recover, select

TERMINATIONS = ("tail_biting", "zero_tail")
# The puncturing patterns of IEEE 802.11 for the rates 2/3, 3/4 and 5/6, where 1 keeps a bit. Each
# maps to the number of trellis steps that the Viterbi decoder needs to converge at that rate.
_PUNCTURING = {(1, 1, 1, 0): 72, (1, 1, 1, 0, 0, 1): 96, (1, 1, 1, 0, 0, 1, 1, 0, 0, 1): 120}
_MAX_LLR = 1e3  # a larger LLR would round the small ones out of a path metric
SECONDS_PER_STEP = 2e-8  # the decoding time for one trellis step
MAX_PASSES = 65  # over a short tail-biting frame, in the model of the decoding time


def _kept(pattern: tuple[int, ...], steps: int) -> int:
    """Count the coded bits that a puncturing pattern keeps over `steps` trellis steps."""
    periods, rest = divmod(2 * steps, len(pattern))
    return periods * sum(pattern) + sum(pattern[:rest])


def tail_and_min_payload(termination: str) -> tuple[int, int]:
    """Return a termination's number of tail bits, and its smallest payload."""
    tail_biting = choice("termination", termination, TERMINATIONS) == "tail_biting"
    return (0, viterbi.MEMORY + 2) if tail_biting else (viterbi.MEMORY, 1)


def _shortest(steps: int) -> int:
    """Count the coded bits of `steps` trellis steps at the highest rate."""
    return _kept(list(_PUNCTURING)[-1], steps)


class Convolutional(BlockCode):
    """The convolutional code of constraint length 7, with soft-decision Viterbi decoding.

    The mother code has rate 1/2, and the generators 133 and 171 in octal. For a lower rate, its
    bits repeat. For a higher rate, the code takes the first of the puncturing patterns for the
    rates 2/3, 3/4 and 5/6 that fits. It then restores evenly spaced bits to reach `n`.

    Parameters
    ----------
    k : int
        The number of payload bits: at least 8 with tail-biting, or 1 with a zero tail.
    n : int
        The number of coded bits, up to 2^21. The highest rate is 5/6, with a zero tail counted as
        payload.
    termination : {"tail_biting", "zero_tail"}, default "tail_biting"
        With tail-biting, the encoder starts in the state in which it will end. With a zero tail, it
        starts in state 0, and 6 zeros after the payload return it there.

    Attributes
    ----------
    termination : str
        The termination's name.
    name, k, n, decode_seconds
        As in `BlockCode`.

    Notes
    -----
    The decoder clips LLRs at ±1,000. It is exact maximum likelihood with a zero tail. It is also
    exact for tail-biting payloads under 48 bits, or under 72, 96 or 120 bits with the three
    patterns. It decodes a longer tail-biting frame circularly, which comes close.

    References
    ----------
    .. [1] A. J. Viterbi, "Error Bounds for Convolutional Codes and an Asymptotically Optimum
       Decoding Algorithm", 1967.
    .. [2] IEEE Std 802.11, whose OFDM physical layers use these generators and puncturing patterns.

    Examples
    --------
    The impulse response is the two generators, interleaved:

    >>> from sim import fec
    >>> word = fec.Convolutional(1, 14, termination="zero_tail").encode([1])
    >>> word[0::2].tolist(), word[1::2].tolist()
    ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
    """

    name = "convolutional"

    def __init__(self, k: int, n: int, termination: str = "tail_biting") -> None:
        self.termination = choice("termination", termination, TERMINATIONS)
        self._tail, least = tail_and_min_payload(termination)
        self._set_sizes(k, n, least, MAX_LENGTH)
        steps, self._wrap = self.k + self._tail, viterbi.WRAP
        self._prior = np.zeros(2 * steps, np.float32)
        pattern: tuple[int, ...] = (1, 1)
        if self.n < 2 * steps:
            pattern = next(p for p in _PUNCTURING if _kept(p, steps) <= self.n)
            self._wrap = _PUNCTURING[pattern]
        # If the pattern keeps fewer than n bits, evenly spaced punctured bits make up the rest.
        # Below rate 1/2 nothing is punctured, so repeated bits make up the rest.
        sent = np.tile(np.array(pattern, bool), 2 * steps // len(pattern) + 1)[: 2 * steps]
        kept, spare = np.flatnonzero(sent), np.flatnonzero(~sent | (self.n >= 2 * steps))
        rounds, rest = divmod(self.n - len(kept), len(spare))
        extra = spare[np.arange(rest) * len(spare) // max(rest, 1)]
        once = np.sort(np.r_[kept, extra]) if self.n < 2 * steps else kept
        self._source = np.r_[once, np.tile(spare, rounds), extra][: self.n]
        every_start = not self._tail and steps < self._wrap
        decoded_steps = MAX_PASSES * steps if every_start else steps + 2 * self._wrap
        self.decode_seconds = SECONDS_PER_STEP * decoded_steps

    @classmethod
    def payload_range(cls, n: int, termination: str = "tail_biting") -> range:
        """Give the payload sizes that a number of coded bits can carry with a termination.

        Parameters
        ----------
        n : int
            The number of coded bits in a frame.
        termination : {"tail_biting", "zero_tail"}, default "tail_biting"
            The termination. A zero tail takes the place of 6 payload bits.

        Returns
        -------
        range
            The sizes k, in bits. Every one of them works with `n`. The range may be empty.

        Examples
        --------
        At the highest rate of 5/6, 120 coded bits carry 100:

        >>> from sim import fec
        >>> fec.Convolutional.payload_range(120)[-1]
        100
        >>> fec.Convolutional.payload_range(120, "zero_tail")[-1]
        94
        """
        tail, least = tail_and_min_payload(termination)
        if not 0 < n <= MAX_LENGTH:
            return range(0)
        return range(least, bisect_right(range(n), n, key=_shortest) - tail)

    def _payloads(self) -> range:
        return self.payload_range(self.n, self.termination)

    def _nearest_length(self) -> int:
        return max(self.n, _shortest(self.k + self._tail))

    def encode_lanes(self, bits: Words) -> Words:
        return select(viterbi.encode(bits, not self._tail), self._source)

    def decode_lanes(self, llr: Soft) -> Words:
        soft = rate_recover(llr, 0, self._source, self._prior, _MAX_LLR)
        return viterbi.decode(soft, not self._tail, self._wrap)
