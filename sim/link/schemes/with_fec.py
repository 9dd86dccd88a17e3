"""Forward error correction (FEC) around any scheme that gives soft bits.

This is bit-interleaved coded modulation: Caire, Taricco and Biglieri, 1998.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sim.core.random import fixed_uniform
from sim.core.tiles import Tiles
from sim.fec import BlockCode, Ldpc
from sim.link.modulation.interleaver import gather_soft, place_bits
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.fec_settings import FecSettings


class WithFec(Scheme):
    """One codeword fills whole symbols of `inner`, interleaved and scrambled.

    Place i of symbol s carries coded bit `interleaver[s, i]`. A bit may have several places.
    """

    fec: BlockCode

    def __init__(self, inner: Scheme, fec: BlockCode, interleaver: NDArray[np.int64]) -> None:
        self.inner, self.fec, self.interleaver = inner, fec, interleaver
        self.tones, self.payload = inner.tones, Payload(fec.k, width=1)
        self.symbols = len(interleaver)
        self.point_bits, self.nr_waveform = inner.point_bits, inner.nr_waveform
        self.unit_power, self.custom = inner.unit_power, inner.custom
        self.oversampling, self.knows_ideal = inner.oversampling, inner.knows_ideal
        self.revision += inner.revision + (fec.any_scale_revision if inner.custom else 0)
        self.transmits_samples = inner.transmits_samples
        self.receives_samples = inner.receives_samples
        self.transmit_seconds = inner.transmit_seconds + 1e-9 * inner.bits
        self.receive_seconds = inner.receive_seconds + fec.decode_seconds / self.symbols
        # Unscrambled, a word of equal bits or of repeats would add up to a high peak.
        flips = fixed_uniform("scrambler", interleaver.size) < 0.5
        self.scrambler = flips.astype(np.uint32).reshape(interleaver.shape)

    @classmethod
    def around(cls, inner: Scheme, settings: FecSettings, frame_symbols: int) -> Self:
        """With the code of a `fec` table, and a fixed random interleaver.

        A transport block on one of NR's waveforms has the standard's order instead.
        """
        inner.require_soft_bits()
        depth = inner.point_bits if settings.target_rate and inner.nr_waveform else None
        code = settings.code(inner.bits, frame_symbols, depth or 1)
        if depth:  # NR's bits take turns on I and Q, where ours fill one and then the other
            order = np.arange(code.n).reshape(-1, depth)[:, np.r_[0:depth:2, 1:depth:2]]
        else:
            order = np.argsort(fixed_uniform("interleaver", code.n), kind="stable")
        return cls(inner, code, order.reshape(-1, inner.bits))

    @property
    def inner_scheme(self) -> Scheme:
        return self.inner

    @property
    def tx_tones(self) -> NDArray[np.int64]:
        return self.inner.tx_tones

    @property
    def rx_tones(self) -> NDArray[np.int64]:
        return self.inner.rx_tones

    @property
    def energy(self) -> float:
        return self.inner.energy

    def channel_bits(self, data: Words) -> Words:
        coded = self.fec.encode_lanes(data)
        return place_bits(coded, self.interleaver, self.scrambler, self.inner.payload.width)

    def transmit(self, data: Words) -> Tiles:
        return self.inner.transmit(self.channel_bits(data))

    def ideal(self, data: Words) -> Tiles:
        return self.inner.ideal(self.channel_bits(data))

    def tx_values(self, data: Words) -> Tiles:
        return self.inner.tx_values(self.channel_bits(data))

    def rx_values(self, received: Tiles) -> Tiles:
        return self.inner.rx_values(received)

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        return self.inner.points(received, gains, noise)

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        soft = self.inner.soft_bits(received, gains, noise)
        coded = gather_soft(soft, self.interleaver, self.scrambler, self.fec.n)
        return (self.fec.decode_any_scale if self.custom else self.fec.decode_lanes)(coded)

    def facts(self) -> dict[str, Any]:
        code = self.fec
        own = {"fec": code.name.lower(), "fec_rate": code.k / code.n, "fec_bits": code.k}
        own |= {"fec_symbols": self.symbols, "channel_bits": self.inner.bits}
        if isinstance(code, Ldpc) and code.crc:
            own |= {"base_graph": code.base_graph, "code_blocks": code.segments}
        return {k: v for k, v in self.inner.facts().items() if "distance" not in k} | own


class SoftSettings(SchemeSettings):
    """A scheme that gives soft bits."""

    fec: FecSettings | None = None
    """Forward error correction, such as { type = "polar", rate = 0.5 }."""

    @property
    def fec_settings(self) -> FecSettings | None:
        return self.fec
