"""The uplink polar code of 3GPP TS 38.212 (5.2.1, 5.3.1, 5.4.1 and 6.3.1)."""

from functools import cached_property
from math import ceil, isqrt

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer
from sim.core.simd import LANES
from sim.fec import crc, polar_kernels
from sim.fec.base import BlockCode, Soft, Words
from sim.fec.rate_matching import rate_recover, select
from sim.fec.tables import table

LIST_SIZES = (1, 2, 4, 8, 16, 32)
_ONE_PATH_COST, _LIST_COST_EXPONENT = 0.1, 2.2  # for the time against that of a list of 8
_MIN_PAYLOAD, _MAX_PAYLOAD, _LONGEST_SEGMENT = 20, 1706, 8192
# A payload has two segments if k ≥ 1013, or if k ≥ 360 and n ≥ 1088: clause 6.3.1.2.1.
_ALWAYS_SPLIT, _SPLIT_PAYLOAD, _SPLIT_LENGTH = 1013, 360, 1088
# The pattern of the sub-block interleaver: table 5.4.1.1-1.
_SUBBLOCKS = np.r_[0:3, 4, 3, 5:9, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23:27]
_SUBBLOCKS = np.r_[_SUBBLOCKS, 28, 27, 29:32]
# The limit on a channel LLR, and a shortened bit's LLR, which no sum of channel LLRs outweighs.
_MAX_LLR, _SHORTENED_LLR = 1e20, 1e26
# The model of the decoding time with a list of 8, for each information bit and each mother bit.
_SECONDS_PER_INFORMATION_BIT, _SECONDS_PER_MOTHER_BIT = 2e-8, 8e-9


class Polar(BlockCode):
    """The uplink polar code of 5G NR, with CRC-aided successive cancellation list decoding.

    The code has the standard's 11-bit CRC, sub-block interleaver, rate matching and channel
    interleaver.

    Parameters
    ----------
    k : int
        The number of payload bits, from 20 to 1,706.
    n : int
        The number of coded bits. It is at least k + 11, or about k + 22 for k over 1,012. It is at
        most 8,192, or 16,385 for k from 360.
    list_size : {1, 2, 4, 8, 16, 32}, default 8
        The number of paths that the decoder keeps.

    Attributes
    ----------
    mother_length : int
        The length N of a segment's polar transform, in bits: a power of two up to 1,024.
    segments : int
        The number of code blocks. It is 2 if k ≥ 1,013, or if k ≥ 360 and n ≥ 1,088. Otherwise it
        is 1.
    list_size : int
        As given.
    name, k, n, decode_seconds
        As in `BlockCode`.

    Notes
    -----
    The decoder returns the most likely path that passes the CRC, or else the most likely path. Its
    path metrics are max-log, so the scale of the LLRs does not matter.

    References
    ----------
    .. [1] 3GPP TS 38.212, clauses 5.2.1, 5.3.1, 5.4.1 and 6.3.1.
    .. [2] E. Arıkan, "Channel Polarization: A Method for Constructing Capacity-Achieving Codes for
       Symmetric Binary-Input Memoryless Channels", 2009.
    .. [3] I. Tal and A. Vardy, "List Decoding of Polar Codes", 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from sim import fec
    >>> code = fec.Polar(64, 128)
    >>> bits = np.arange(64) % 2
    >>> np.array_equal(code.decode(4.0 - 8.0 * code.encode(bits)), bits)
    True
    """

    name = "polar"

    def __init__(self, k: int, n: int, list_size: int = 8) -> None:
        self._set_sizes(k, n, _MIN_PAYLOAD, _MAX_PAYLOAD)
        self.list_size = integer("list_size", list_size, 1, LIST_SIZES[-1])
        if self.list_size not in LIST_SIZES:
            raise InputError(f"list_size = {list_size}: use one of {str(LIST_SIZES)[1:-1]}")
        split = self.k >= _ALWAYS_SPLIT or (self.k >= _SPLIT_PAYLOAD and self.n >= _SPLIT_LENGTH)
        self.segments = 2 if split else 1
        self._padding = self.k % self.segments
        code_block_bits = ceil(self.k / self.segments) + crc.CRC11_BITS
        sent = self.n // self.segments
        self.mother_length = size = _mother_length(code_block_bits, sent)

        order = (_SUBBLOCKS[:, None] * (size // 32) + np.arange(size // 32)).ravel()
        self._prior, frozen = np.zeros(size, np.float32), np.zeros(size, bool)
        # Rate matching, and the bits that it freezes: clauses 5.4.1.1 and 5.4.1.2.
        if sent >= size:  # repetition
            kept = np.resize(order, sent)
        elif 16 * code_block_bits <= 7 * sent:  # puncturing, at rates up to 7/16
            kept = order[size - sent :]
            early = 3 * size / 4 - sent / 2 if 4 * sent >= 3 * size else 9 * size / 16 - sent / 4
            frozen[order[: size - sent]] = frozen[: ceil(early)] = True
        else:  # shortening
            kept = order[:sent]
            frozen[order[sent:]], self._prior[order[sent:]] = True, _SHORTENED_LLR
        self._source = kept[_channel_interleaver(sent)]
        by_reliability = table("polar_sequence").ravel()
        by_reliability = by_reliability[by_reliability < size]
        self._unfrozen = np.sort(by_reliability[~frozen[by_reliability]][-code_block_bits:])
        list_factor = max(1.0, (self.list_size / 8) ** _LIST_COST_EXPONENT)
        if self.list_size == 1:
            list_factor = _ONE_PATH_COST
        seconds = _SECONDS_PER_INFORMATION_BIT * code_block_bits + _SECONDS_PER_MOTHER_BIT * size
        self.decode_seconds = self.segments * list_factor * seconds

    @classmethod
    def payload_range(cls, n: int) -> range:
        if n // 2 > _LONGEST_SEGMENT:
            return range(0)
        whole, halves = min(n - crc.CRC11_BITS, _ALWAYS_SPLIT - 1), 2 * (n // 2 - crc.CRC11_BITS)
        least = _MIN_PAYLOAD if n <= _LONGEST_SEGMENT else _SPLIT_PAYLOAD
        return range(least, min(max(whole, halves), _MAX_PAYLOAD) + 1)

    def _nearest_length(self) -> int:
        halves = 2 * (ceil(self.k / 2) + crc.CRC11_BITS)
        least = halves if self.k >= _ALWAYS_SPLIT else self.k + crc.CRC11_BITS
        most = 2 * _LONGEST_SEGMENT + 1 if self.k >= _SPLIT_PAYLOAD else _LONGEST_SEGMENT
        return min(max(self.n, least), most)

    @cached_property
    def _leaves(self) -> NDArray[np.int64]:
        """The leaves of the pruned decoding tree, as rows (size, whether the last bit is unfrozen).

        Each leaf is a largest subtree in which every bit but the last is frozen: a rate-0 node or a
        repetition node (Hashemi, Condo and Gross, 2016).
        """
        unfrozen = np.zeros(self.mother_length, bool)
        unfrozen[self._unfrozen] = True

        def split(part: NDArray) -> list[tuple[int, int]]:
            if not part[:-1].any():
                return [(len(part), part[-1])]
            return split(part[: len(part) // 2]) + split(part[len(part) // 2 :])

        return np.array(split(unfrozen), np.int64)

    def encode_lanes(self, bits: Words) -> Words:
        tiles = len(bits)
        if self._padding:
            bits = np.pad(bits, ((0, 0), (1, 0), (0, 0)))
        segments = bits.reshape(tiles * self.segments, bits.shape[1] // self.segments, LANES)
        with_crc = crc.attach(segments, crc.CRC11)
        word = polar_kernels.encode(with_crc, self._unfrozen, self.mother_length)
        sent = select(word, self._source).reshape(tiles, self.segments * len(self._source), LANES)
        return np.pad(sent, ((0, 0), (0, 1), (0, 0))) if self.n % self.segments else sent

    def decode_lanes(self, llr: Soft) -> Words:
        return self.decode_checked(llr)[0]

    def decode_checked(self, llr: Soft) -> tuple[Words, NDArray[np.bool_]]:
        parts, passed = [], np.ones((len(llr), LANES), bool)
        for segment in range(self.segments):
            soft = rate_recover(
                llr, segment * len(self._source), self._source, self._prior, _MAX_LLR
            )
            payload = len(self._unfrozen) - crc.CRC11_BITS
            bits, needs_list = polar_kernels.decode_one_path(soft, self._leaves, payload, crc.CRC11)
            if self.list_size > 1:
                paths = tuple(range(self.list_size))
                polar_kernels.decode_list(soft, self._leaves, paths, crc.CRC11, needs_list, bits)
            parts.append(bits)
            passed &= needs_list << 1 == 0  # under its sign bit, the flag is the CRC's remainder
        if self.segments == 1:
            return parts[0], passed
        return np.concatenate([parts[0][:, self._padding :], parts[1]], axis=1), passed


def _mother_length(code_block_bits: int, sent: int) -> int:
    """Choose the length N of the polar transform, from 2^5 to 2^10, by clause 5.3.1."""
    power = (sent - 1).bit_length()
    if 16 * sent <= 9 << power and 16 * code_block_bits < 9 * sent:
        power -= 1
    return 1 << max(min(power, (8 * code_block_bits - 1).bit_length(), 10), 5)


def _channel_interleaver(length: int) -> NDArray[np.int64]:
    """Build the triangular interleaver of clause 5.4.1.3, written by rows and read by columns."""
    side = (isqrt(8 * length - 7) + 1) // 2
    inside = np.add.outer(np.arange(side), np.arange(side)) < side
    places = (np.cumsum(inside) - 1).reshape(side, side).T[inside]
    return places[places < length]
