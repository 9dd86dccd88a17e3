"""What the link asks of a scheme, and of its settings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sim.codes.base import Code
from sim.codes.masks import ToneText
from sim.codes.tones import format_tones, parse_tones
from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.settings import Label
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy
from sim.fec import BlockCode
from sim.link.modulation.equaliser import equalise
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.ofdm.grid import Grid
from sim.link.plugins.ownership import is_ours
from sim.link.plugins.pluggable import Pluggable
from sim.link.schemes.fec_settings import FecSettings
from sim.link.transmitter.settings import CrestReductionSettings, PredistorterSettings


class NrWaveform(NamedTuple):
    """A waveform that an NR handset may send."""

    spread: bool
    """DFT-spread OFDM, or else CP-OFDM."""
    modulation: str
    shaping: NDArray | None = None
    """The gain that it gives each tone on purpose, and that a test receiver's equaliser undoes."""


class Scheme(ABC):
    """Bits to the values on `tones`, and back. Building one must call no kernel."""

    tones: NDArray[np.int64]
    payload: Payload
    code: Code | None = None
    """The code, if the scheme sends one's words as they are."""
    modulation: str | None = None
    """The constellation, if every tone carries one independent point of it."""
    point_bits: int | None = None
    """The bits in one point of its constellation, before any spreading, if it has one."""
    nr_waveform: NrWaveform | None = None
    transmit_seconds = receive_seconds = 0.0
    """Rough extra time for one symbol, from a formula. It sizes the batches."""
    unit_power = True
    """Whether the mean power on a tone is 1 by construction."""
    has_own_ideal = False
    """Whether a user's class gives `ideal`."""
    receives = True
    """Whether `receive` can be used."""
    symbols = 1
    """The OFDM symbols that one payload fills, on consecutive tiles."""
    fec: BlockCode | None = None
    """The error-correcting code, if the scheme decodes one from soft bits."""
    transmits_samples = receives_samples = False
    """Whether it also works on each symbol's samples, before the prefix or before the FFT."""
    oversampling = 1
    """The oversampling of those samples."""
    per_tone = False
    """Whether it decides each tone alone, so that weighting the tones changes no decision."""
    knows_ideal = True
    """Whether `ideal` leaves out any distortion of the scheme's own."""
    guard_tones: NDArray[np.int64] = np.zeros(0, np.int64)
    """Allowed tones that it was told to leave empty. Crest reduction keeps them empty too."""
    revision = 0
    """How many corrections have changed its error counts since it was released."""

    @cached_property
    def custom(self) -> bool:
        """Whether it comes from outside sncsim. If so, its energy is measured."""
        return not is_ours(type(self))

    @property
    def bits(self) -> int:
        """Information bits in one payload."""
        return self.payload.bits

    @property
    def inner_scheme(self) -> "Scheme":
        """The scheme under a `fec` table. It sets the waveform, and decides single symbols."""
        return self

    @property
    def tx_tones(self) -> NDArray[np.int64]:
        """The tones on which `tx_values` gives values."""
        return self.tones

    @property
    def rx_tones(self) -> NDArray[np.int64]:
        """The tones on which `rx_values` takes values."""
        return self.tones

    @property
    def energy(self) -> float:
        """The mean of Σ|value|² over all `tx_tones`."""
        return float(len(self.tones)) if self.unit_power and not self.custom else self._measured

    @property
    def tone_power(self) -> float:
        """`energy` over the number of `tones`."""
        return self.energy / len(self.tones)

    @cached_property
    def _measured(self) -> float:
        """The energy of random symbols. It stops at an error of 0.1%, or after the last batch."""
        found = np.zeros(0)
        for data in self.typical_batches(max(len(self.tones), 64)):
            found = np.append(found, energy(self.tx_values(data)))
            if len(found) >= 256 and found.std() < 1e-3 * found.mean() * len(found) ** 0.5:
                break
        return float(found.mean())

    @abstractmethod
    def transmit(self, data: Words) -> Tiles:
        """The value on each tone."""

    @abstractmethod
    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        """Decide the data, given the gain (None for 1) and the noise power on each tone."""

    def tx_values(self, data: Words) -> Tiles:
        """What `transmit` gives, after any work on its samples."""
        return self.transmit(data)

    def rx_values(self, received: Tiles) -> Tiles:
        """What `receive` takes, after any work on the received samples."""
        return received

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        """The equalised constellation, for a figure."""
        return equalise(received, gains)

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> NDArray[np.float32]:
        """ln P(0)/P(1) for each bit, as (tiles, bits, 8). FEC needs it."""
        raise NotImplementedError

    @property
    def gives_soft_bits(self) -> bool:
        return type(self).soft_bits is not Scheme.soft_bits

    def require_soft_bits(self) -> None:
        if not self.gives_soft_bits:
            raise InputError(
                "fec needs soft bits, and this scheme gives no soft bits. Remove fec, or give your "
                "class a method soft_bits(values, gains, noise)"
            )

    def require_receiver(self) -> None:
        """Say why, if `receive` cannot be used."""
        return

    def origin(self) -> Any:
        """What a custom scheme is made from. A change in it gives the scheme a new identity."""
        return self

    def ideal(self, data: Words) -> Tiles:
        """What `transmit` would send without its own distortion: the reference for EVM."""
        return self.transmit(data)

    def remodulated(self, data: Words) -> Tiles:
        """The values that `receive` takes to stand for `data`."""
        return self.transmit(data) if self.receives_samples else self.ideal(data)

    def decided_values(self, received: Tiles, gains: Tiles, noise: float) -> Tiles:
        """What was most likely sent. A few wrong bits should leave most of the tones right."""
        return self.remodulated(self.receive(received, gains, noise))

    def facts(self) -> dict[str, Any]:
        """What `info` reports beyond tones and bits."""
        return {}

    def typical_batches(self, samples: int) -> list[Words]:
        """Fixed random data that fills about 2^20 samples, on which mean powers are calibrated."""
        stream, tiles = Stream("calibration"), max(2**14 // samples, 1)
        batches = max(2**20 // (LANES * tiles * samples), 1)
        return [self.payload.draw(stream, tiles) for _ in range(batches)]


class SchemeSettings(Pluggable, ABC):
    searches: ClassVar[bool] = False  # whether `resolved` runs a search that takes seconds

    type: str
    name: Label = ""
    """The label in tables and figures. Default: the type."""
    guard_tones: ToneText | None = None
    """Allowed tones that the scheme leaves empty, such as those beside a protected band."""
    crest_reduction: CrestReductionSettings | None = None
    """Crest factor reduction for this scheme alone. It replaces [crest_reduction]."""
    predistorter: PredistorterSettings | None = None
    """A predistorter for this scheme alone. It replaces [predistorter]."""

    @property
    def fec_settings(self) -> FecSettings | None:
        """The `fec` table, which only some types take."""
        return None

    def with_mcs(self, grid: Grid, frame_symbols: int) -> Self:
        """The same settings, with any `mcs` turned into the keys that it stands for."""
        return self

    def own_tones(self) -> NDArray[np.int64] | None:
        """The tones that the scheme dictates, if it does."""
        return None

    def usable(self, grid: Grid) -> Grid:
        """The grid on which it is built: without its guard tones."""
        if not self.guard_tones:
            return grid
        guards = parse_tones(self.guard_tones, "guard_tones")
        if len(outside := np.setdiff1d(guards, grid.tones)):
            raise InputError(
                f"guard_tones has {format_tones(outside)}, which the mask does not allow: "
                "list only allowed tones"
            )
        if len(guards) == len(grid.tones):
            raise InputError("guard_tones has every allowed tone: leave some for the scheme")
        return grid.without(guards)

    def check(self, grid: Grid) -> None:
        """Refuse what can be refused before a search."""
        return

    def resolved(self, grid: Grid) -> Self:
        """The same settings with files read in and searches done, so that they stand alone."""
        return self

    @abstractmethod
    def build(self, grid: Grid) -> Scheme:
        """The scheme of resolved settings, or an InputError that says why it does not fit."""

    @contextmanager
    def building(self, grid: Grid) -> Iterator[Scheme]:
        """`build`, with whatever a custom scheme needs around it while it is first tried out."""
        yield self.build(grid)
