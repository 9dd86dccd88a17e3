"""The LDPC code of 3GPP TS 38.212 (5.2.2, 5.3.2, 5.4.2, 6.2.1 and 6.2.2)."""

from bisect import bisect_left
from functools import cache, cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer, real
from sim.core.simd import LANES
from sim.fec import ldpc_kernels
from sim.fec.base import MAX_LENGTH, BlockCode, Soft, Words
from sim.fec.crc import CRC16, CRC24A, CRC24B, attach
from sim.fec.rate_matching import rate_recover, select
from sim.fec.tables import table

MAX_ITERATIONS = 1000
_MIN_PAYLOAD = 12
_SAFE_RATE, _SAFE_MARGIN_BITS = 0.92, 100  # every payload under this rate and margin fits
_CRC_BITS = 24  # on each code block, if there are several
_MOST_SHORT_PAYLOAD = 3824  # up to it, a transport block has a CRC of 16 bits
_MAX_MODULATION_ORDER = 10
_CORE_ROWS = 4  # the first rows of a base graph, whose parity columns are dual-diagonal
_PUNCTURED = 2  # the first columns of a base graph, which are never sent
_COLUMNS = {1: (22, 68), 2: (10, 52)}  # by base graph: its systematic columns, and all its columns
_MAX_LIFTING = 384
# Each lifting size Z with its set index: table 5.3.2-1.
_LIFTINGS = sorted(
    (base << power, set_index)
    for set_index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= _MAX_LIFTING
)
_MAX_LLR = 1e20
_SIGN_LLR = 8  # large enough for a message to pass through every round of recovery
_RECOVERY_ROUNDS = 12  # for the punctured bits; well inside the default number of iterations
# The model of the decoding time.
_SECONDS_PER_VECTOR, _SECONDS_PER_BIT, _TYPICAL_ITERATIONS = 5e-9, 2e-9, 8


class _Dimensions(NamedTuple):
    graph: int
    segments: int
    code_block_bits: int  # the bits in each code block, with its CRC: the standard's K'
    lifting: int
    set_index: int

    def shortest(self, modulation_order: int = 1) -> int:
        bits = self.code_block_bits + _least_excess(self.graph, self.lifting, self.set_index)
        return self.segments * (bits + -bits % modulation_order)


@cache
def _least_excess(graph: int, z: int, set_index: int) -> int:
    """Find the least n - k at which erasure decoding recovers the punctured bits without noise.

    The first two columns are never sent. Three columns of parity always recover them, and that is
    an excess of z. With less parity, each round of the peeling decoder recovers only a few bits, or
    none.
    """
    edges, first = table(f"base_graph_{graph}"), _COLUMNS[graph][0] * z
    places = edges[:, 1:2] * z + (np.arange(z) + edges[:, [2 + set_index]]) % z
    layers = [places[edges[:, 0] == row] for row in range(_CORE_ROWS)]

    def recovers(excess: int) -> bool:
        erased = np.ones(first + _CORE_ROWS * z, bool)
        erased[_PUNCTURED * z : first + _PUNCTURED * z + excess] = False
        for _ in range(_RECOVERY_ROUNDS):
            solved = [layer[:, erased[layer].sum(axis=0) == 1] for layer in layers]
            erased[np.concatenate(solved, axis=None)] = False
        return not erased[:first].any()

    return bisect_left(range(z), True, lo=1, key=recovers)


def _transport_crc(payload: int) -> int:
    """The polynomial for a transport block (clause 6.2.1)."""
    return CRC16 if payload <= _MOST_SHORT_PAYLOAD else CRC24A


def _carried_bits(payload: int, crc: bool) -> int:
    """The payload with any transport block's CRC."""
    return payload + (_transport_crc(payload).bit_length() - 1 if crc else 0)


def _dimensions(payload: int, rate: float, crc: bool = False) -> _Dimensions:
    """Choose the base graph (clause 6.2.2), and the code blocks and lifting size (clause 5.2.2)."""
    short = payload <= _MOST_SHORT_PAYLOAD
    graph = 2 if payload <= 292 or (short and rate <= 0.67) or rate <= 0.25 else 1
    k = _carried_bits(payload, crc)
    max_code_block_bits = _MAX_LIFTING * _COLUMNS[graph][0]
    segments = 1 if k <= max_code_block_bits else -(-k // (max_code_block_bits - _CRC_BITS))
    code_block_bits = k if segments == 1 else -(-k // segments) + _CRC_BITS
    columns = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    lifting = _LIFTINGS[bisect_left(_LIFTINGS, (-(-code_block_bits // columns), 0))]
    return _Dimensions(graph, segments, code_block_bits, *lifting)


class Ldpc(BlockCode):
    """The low-density parity-check (LDPC) code of 5G NR's data channels.

    The base graph and the lifting size follow the standard's rules. The coded bits come from the
    circular buffer at redundancy version 0. With `crc`, `target_rate` and `modulation_order`, they
    are those of an NR transport block on one layer, before scrambling.

    Parameters
    ----------
    k : int
        The number of payload bits, at least 12.
    n : int
        The number of coded bits, up to 2^21. `payload_range` gives the payloads that fit.
    iterations : int, default 20
        The most iterations that the decoder runs, from 1 to 1,000. It stops sooner if every parity
        check holds.
    crc : bool, default False
        Whether the payload first gets a transport block's CRC: 16 bits, or 24 for k over 3,824.
        `k` does not count it.
    target_rate : float, optional
        The code rate by which the base graph is chosen, such as 658/1024. Default: k/n.
    modulation_order : int, default 1
        The bits in one constellation point, which must divide `n`. Each code block fills whole
        points, and its bits are interleaved so that the first bits of each point are systematic.

    Attributes
    ----------
    base_graph : int
        The base graph, 1 or 2.
    lifting : int
        The lifting size Z, which is the number of bits for each column of the base graph.
    segments : int
        The number of code blocks. If there are several, each has a 24-bit CRC.
    iterations, crc, target_rate, modulation_order
        As given.
    name, k, n, decode_seconds
        As in `BlockCode`.

    Notes
    -----
    The decoder is layered sum-product in 16-bit integers, so it needs LLRs at their true scale. It
    rounds them to steps of 1/64, and clips them at ±31. If they are too small for the checks to
    act at all, it also tries their signs alone. So a word without noise decodes at any scale.

    References
    ----------
    .. [1] 3GPP TS 38.212, clauses 5.2.2, 5.3.2, 5.4.2, 6.2.1 and 6.2.2.
    .. [2] D. E. Hocevar, "A Reduced Complexity Decoder Architecture via Layered Decoding of LDPC
       Codes", 2004.

    Examples
    --------
    The code is systematic, but it never sends the first 2·Z payload bits. The decoder recovers
    them:

    >>> import numpy as np
    >>> from sim import fec
    >>> code = fec.Ldpc(500, 1000)
    >>> code.base_graph, code.lifting, code.segments
    (2, 64, 1)
    >>> bits = np.random.default_rng(0).integers(2, size=500)
    >>> word = code.encode(bits)
    >>> np.array_equal(word[:372], bits[128:]), np.array_equal(code.decode(4.0 - 8.0 * word), bits)
    (True, True)

    A transport block of 16-QAM at the rate 658/1024, on 25 resource blocks and 12 symbols:

    >>> code = fec.Ldpc(9224, 14400, crc=True, target_rate=658 / 1024, modulation_order=4)
    >>> code.base_graph, code.segments
    (1, 2)
    """

    name = "LDPC"
    any_scale_revision = 1  # it decodes soft bits as small as ±1

    def __init__(
        self,
        k: int,
        n: int,
        iterations: int = 20,
        *,
        crc: bool = False,
        target_rate: float | None = None,
        modulation_order: int = 1,
    ) -> None:
        if not isinstance(crc, bool | np.bool_):
            raise InputError(
                f"crc = {crc!r}: use True or False. The length of the CRC follows from k"
            )
        self.crc = bool(crc)
        self.target_rate = None if target_rate is None else real("target_rate", target_rate, 0, 1)
        order = integer("modulation_order", modulation_order, 1, _MAX_MODULATION_ORDER)
        self.modulation_order = order
        if integer("n", n, 1, MAX_LENGTH) % order:
            raise InputError(
                f"n = {n} is not a multiple of modulation_order = {order}: use n = {n + -n % order}"
            )
        self._set_sizes(k, n, _MIN_PAYLOAD, MAX_LENGTH)
        self.iterations = integer("iterations", iterations, 1, MAX_ITERATIONS)
        dimensions = self._dimensions_for(self.k, self.n)
        self.base_graph, self.segments, self._code_block_bits, z, self._set_index = dimensions
        self.lifting, (self._systematic, columns) = z, _COLUMNS[self.base_graph]
        circular_buffer = np.r_[
            _PUNCTURED * z : self._code_block_bits, self._systematic * z : columns * z
        ]
        self._source = np.resize(circular_buffer, -(-self.n // (order * self.segments)) * order)
        self._carried = _carried_bits(self.k, self.crc)
        self._segment_bits = -(-self._carried // self.segments)  # in a code block, before its CRC
        # A check whose parity bit is never sent carries no information, so the decoder omits it.
        self._rows = max(int(self._source.max()) // z + 1 - self._systematic, _CORE_ROWS)
        self._prior = np.zeros((self._systematic + self._rows) * z, np.float32)
        self._prior[self._code_block_bits : self._systematic * z] = np.inf
        vectors = self.segments * len(self._edges) * -(-z // ldpc_kernels.WIDTH)
        rounds = min(self.iterations, _TYPICAL_ITERATIONS)
        self.decode_seconds = _SECONDS_PER_VECTOR * vectors * rounds + _SECONDS_PER_BIT * self.n

    @classmethod
    def payload_range(cls, n: int) -> range:
        if not 0 < n <= MAX_LENGTH:
            return range(0)
        safe = max(_MIN_PAYLOAD, int(_SAFE_RATE * n) - _SAFE_MARGIN_BITS)
        too_long = (k for k in count(safe) if _dimensions(k, k / n).shortest() > n)
        return range(_MIN_PAYLOAD, next(too_long))

    def _dimensions_for(self, k: int, n: int) -> _Dimensions:
        return _dimensions(k, k / n if self.target_rate is None else self.target_rate, self.crc)

    def _shortest(self, k: int, n: int) -> int:
        return self._dimensions_for(k, n).shortest(self.modulation_order)

    def _payloads(self) -> range:
        too_long = (k for k in count(_MIN_PAYLOAD) if self._shortest(k, self.n) > self.n)
        plain = not self.crc and self.target_rate is None and self.modulation_order == 1
        return self.payload_range(self.n) if plain else range(_MIN_PAYLOAD, next(too_long))

    def _nearest_length(self) -> int:
        return max(self.n, self._shortest(self.k, min(self.n, self.k)))

    def __repr__(self) -> str:
        defaults = {"crc": False, "target_rate": None, "modulation_order": 1}
        given = (key for key in defaults if getattr(self, key) != defaults[key])
        return super().__repr__()[:-1] + "".join(f", {k}={getattr(self, k)}" for k in given) + ")"

    @cached_property
    def _edges(self) -> NDArray[np.int64]:
        """The graph's edges as (row, column, shift), without unused rows and filler columns."""
        edges = table(f"base_graph_{self.base_graph}")[:, [0, 1, 2 + self._set_index]]
        row, column = edges[:, 0], edges[:, 1]
        used = (column * self.lifting < self._code_block_bits) | (column >= self._systematic)
        edges[:, 2] %= self.lifting
        return np.ascontiguousarray(edges[used & (row < self._rows)])

    @cached_property
    def _encoding(self) -> NDArray[np.int64]:
        """The encoder's steps (target, source, shift). Each adds a rotated column to another."""
        edges, first = self._edges.tolist(), self._systematic
        # In the sum of the core rows, all parity cancels but one rotation of its first column.
        shifts = [s for row, column, s in edges if row < _CORE_ROWS and column == first]
        (odd,) = {s for s in shifts if shifts.count(s) % 2}
        steps = [
            (first, column, (s - odd) % self.lifting)
            for row, column, s in edges
            if row < _CORE_ROWS and column < first
        ]
        # Each row then ends in one new column, unrotated; the last core row has none left.
        for row, column, s in edges:
            target = first + row + (row < _CORE_ROWS)
            if row != _CORE_ROWS - 1 and column != target:
                steps.append((target, column, s))
        return np.array(steps, np.int64)

    @cached_property
    def _schedule(self) -> ldpc_kernels.LayerSchedule:
        """The layers' order. Rows with fewer punctured columns help sooner, so they go first."""
        layers = [self._edges[self._edges[:, 0] == row, 1:] for row in range(self._rows)]
        layers.sort(key=lambda layer: ((layer[:, 0] < _PUNCTURED).sum(), len(layer)))
        return ldpc_kernels.schedule(layers, len(self._prior) // self.lifting, self.lifting)

    @cached_property
    def _spans(self) -> list[tuple[int, NDArray[np.int64]]]:
        """Each code block's first sent bit and rate-matching table. Longer ones go last.

        The interleaver writes a row for each bit of a point, and reads the columns.
        """
        order = self.modulation_order
        points, longer = divmod(self.n // order, self.segments)
        shorter = self.segments - longer
        tables = [self._source[: size * order] for size in (points, points + bool(longer))]
        tables = [each.reshape(order, -1).T.ravel() for each in tables]
        return [
            ((i * points + max(i - shorter, 0)) * order, tables[i >= shorter])
            for i in range(self.segments)
        ]

    def encode_lanes(self, bits: Words) -> Words:
        size, parts = self._segment_bits, []
        if self.crc:
            bits = attach(bits, _transport_crc(self.k))
        for i, (_, source) in enumerate(self._spans):
            segment = bits[:, i * size : (i + 1) * size]
            if self.segments > 1:
                segment = np.pad(segment, ((0, 0), (0, size - segment.shape[1]), (0, 0)))
                segment = attach(segment, CRC24B)
            word = np.zeros((len(bits), len(self._prior), LANES), np.uint32)
            word[:, : self._code_block_bits] = segment
            ldpc_kernels.add_parity(word, self._encoding, self.lifting)
            parts.append(select(word, source))
        return parts[0] if self.segments == 1 else np.concatenate(parts, axis=1)

    def decode_lanes(self, llr: Soft) -> Words:
        return self._decode(llr, self.k, try_signs=False)[0]

    def decode_any_scale(self, llr: Soft) -> Words:
        return self._decode(llr, self.k, try_signs=True)[0]

    def decode_checked(self, llr: Soft) -> tuple[Words, NDArray[np.bool_]]:
        carried, passed = self._decode(llr, self._carried, try_signs=True)
        bits = carried[:, : self.k]
        if self.crc:
            passed &= (attach(bits, _transport_crc(self.k)) == carried).all(axis=1)
        return bits, passed

    def _decode(self, llr: Soft, count: int, try_signs: bool) -> tuple[Words, NDArray[np.bool_]]:
        """The first `count` bits, and whether all of a frame's parity checks hold."""
        size = self._segment_bits
        bits = np.empty((len(llr), count, LANES), np.uint32)
        solved = np.ones((len(llr), LANES), bool)
        for i, (first, source) in enumerate(self._spans):
            soft = rate_recover(llr, first, source, self._prior, _MAX_LLR)
            wanted = min(size, count - i * size)
            outcomes = ldpc_kernels.decode(
                soft, *self._schedule, self.iterations, bits, i * size, wanted
            )
            if try_signs and (outcomes == ldpc_kernels.STALLED).any():
                self._decode_signs(soft, outcomes, bits[:, i * size :][:, :wanted])
            solved &= outcomes == ldpc_kernels.SOLVED
        return bits, solved

    def _decode_signs(self, soft: Soft, outcomes: NDArray[np.uint8], bits: Words) -> None:
        """Try stalled frames again with larger LLRs, and update `bits` and `outcomes`.

        A check of many small LLRs sends a message that rounds to 0. The punctured bits then stay
        unknown, even in a word without noise.
        """
        stalled = outcomes == ldpc_kernels.STALLED
        tiles = np.flatnonzero(stalled.any(axis=1))
        signs = np.where(np.isinf(soft[tiles]), soft[tiles], np.sign(soft[tiles]) * _SIGN_LLR)
        again = np.empty((len(tiles), *bits.shape[1:]), np.uint32)
        second = ldpc_kernels.decode(
            signs, *self._schedule, self.iterations, again, 0, bits.shape[1]
        )
        solved = stalled[tiles] & (second == ldpc_kernels.SOLVED)
        outcomes[tiles] = np.where(solved, second, outcomes[tiles])
        bits[tiles] = np.where(solved[:, None], again, bits[tiles])
