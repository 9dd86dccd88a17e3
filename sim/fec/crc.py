"""The cyclic redundancy checks of 3GPP TS 38.212, as polynomials with their leading term."""

import numpy as np

from sim.core.jit import kernel
from sim.core.simd import LANES, load, spread, store, to_word
from sim.fec.base import Words

CRC11, CRC16, CRC24A, CRC24B = 0xE21, 0x11021, 0x1864CFB, 0x1800063  # clause 5.1
CRC11_BITS = CRC11.bit_length() - 1


def attach(bits: Words, polynomial: int) -> Words:
    """Append the CRC to frames (tiles, length, 8). The shift register starts at zero."""
    return _attach(np.ascontiguousarray(bits), polynomial, polynomial.bit_length() - 1)


@kernel
def _attach(bits: Words, polynomial: int, degree: int) -> Words:
    count = bits.shape[1]
    out = np.empty((len(bits), count + degree, LANES), np.uint32)
    for t in range(len(bits)):
        register = to_word(spread(0.0))
        for i in range(count):
            bit = load(bits, t, i)
            store(out, t, i, bit)
            register = register << 1 ^ (0 - (register >> degree - 1 ^ bit)) & polynomial
            register = register & (1 << degree) - 1
        for i in range(degree):
            store(out, t, count + i, register >> degree - 1 - i & 1)
    return out
