"""Any code as a scheme: one word in each OFDM symbol, decoded by maximum likelihood."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.codes.base import Code
from sim.codes.groups import GroupCode
from sim.core.tiles import Tiles, to_rows, to_tiles
from sim.link.modulation.equaliser import matched_filter
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme, SchemeSettings


def _phase_bits(code: Code) -> int | None:
    """The bits in one of the code's q phases. A user's list of words has no q."""
    parts = code.groups if isinstance(code, GroupCode) else [code]
    orders = [getattr(part, "q", 0) for part in parts]
    return (max(orders) - 1).bit_length() if all(orders) else None


class Coded(Scheme):
    code: Code

    def __init__(self, code: Code) -> None:
        self.code, self.tones, self.payload = code, code.tones, Payload(code.bits)
        self.transmit_seconds, self.receive_seconds = 5e-9 * len(code.tones), code.decode_seconds
        self.receives, self.point_bits = code.decodable, _phase_bits(code)

    def transmit(self, data: Words) -> Tiles:
        return to_tiles(self.code.words(self.payload.unpack(data), np.complex64))

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.payload.pack(self.code.search(to_rows(matched_filter(received, gains))))

    def require_receiver(self) -> None:
        self.code.require_decoder()

    def facts(self) -> dict[str, Any]:
        return self.code.facts()


class CodeSettings(SchemeSettings):
    """A code with a pattern of its own, which is shifted onto the mask."""

    @abstractmethod
    def code(self) -> Code:
        """The code, centred."""

    def own_tones(self) -> NDArray[np.int64]:
        return self.code().tones

    def build(self, grid: Grid) -> Scheme:
        return Coded(self.code().placed(grid.tones))
