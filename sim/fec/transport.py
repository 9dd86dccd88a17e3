"""How 5G NR sizes a transport block: the MCS tables and the size formula of 3GPP TS 38.214."""

from bisect import bisect_left
from typing import NamedTuple

SLOT_SYMBOLS = 14
_MOST_COUNTED_SYMBOLS = 13  # the formula counts at most 156 elements of a resource block

# Table 5.1.3.2-1.
# fmt: off
_SHORT_SIZES = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1352, 32), *range(1352, 1929, 64),
    *range(2024, 2281, 64), *range(2408, 2857, 64), 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)

# Each table's code rates in 1,024ths, by the modulation order, in the order of the index.
_QPSK = (120, 157, 193, 251, 308, 379, 449, 526, 602, 679)
_LOW_QPSK = (30, 40, 50, 64, 78, 99)
_QAM16 = (340, 378, 434, 490, 553, 616, 658)
_QAM64 = (466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)
_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "5.1.3.1-1": {2: _QPSK, 4: _QAM16, 6: (438, *_QAM64)},
    "5.1.3.1-2": {
        2: _QPSK[::2], 4: _QAM16[1:], 6: _QAM64[:-2],
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "5.1.3.1-3": {2: (*_LOW_QPSK, *_QPSK[:-1]), 4: _QAM16[:-1], 6: (438, *_QAM64[:7])},
    "6.1.4.1-1": {2: _QPSK, 4: _QAM16, 6: _QAM64},
    "6.1.4.1-2": {2: (*_LOW_QPSK, *_QPSK), 4: (*_QAM16[1:], 699, 772), 6: (567, 616, 666, 772)},
}
# fmt: on
_HALF_PI_ROWS = {"6.1.4.1-1": 2, "6.1.4.1-2": 6}


class Mcs(NamedTuple):
    """One row of a table of modulation and coding schemes (MCS)."""

    modulation_order: int
    rate: float
    allows_half_pi: bool
    """Whether π/2-BPSK at twice the rate may stand in for its QPSK."""


MCS_TABLES = {
    name: [
        Mcs(order, rate / 1024, index < _HALF_PI_ROWS.get(name, 0))
        for index, (order, rate) in enumerate((m, r) for m in rates for r in rates[m])
    ]
    for name, rates in _RATES.items()
}


def transport_block_size(rate: float, symbol_bits: int, symbols: int) -> int:
    """The payload for so many data symbols of `symbol_bits` coded bits each (clause 5.1.3.2).

    >>> transport_block_size(193 / 1024, 2 * 12 * 25, 12)
    1352
    """
    bits = rate * symbol_bits * min(symbols, _MOST_COUNTED_SYMBOLS)
    if bits <= _SHORT_SIZES[-1]:
        step = 1 << max(int(bits).bit_length() - 7, 3)
        return _SHORT_SIZES[bisect_left(_SHORT_SIZES, bits // step * step)]
    step = 1 << (int(bits - 24).bit_length() - 6)
    rounded = max(int((bits - 24) / step + 0.5) * step, 3840)
    if rate <= 0.25:
        blocks = -(-(rounded + 24) // 3816)
    else:
        blocks = -(-(rounded + 24) // 8424) if rounded > 8424 else 1
    return 8 * blocks * -(-(rounded + 24) // (8 * blocks)) - 24
