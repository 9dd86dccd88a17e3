"""Scheme `python`: a user's own class, on ordinary arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sim.codes.tones import format_tones, parse_tones
from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.core.simd import LANES
from sim.core.tiles import Tiles, remap_tones, to_rows, to_tiles
from sim.link.modulation.llr import Soft
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.plugins.source import PythonSource, UserObject
from sim.link.schemes.base import Scheme
from sim.link.schemes.with_fec import SoftSettings

_CERTAIN = 1e9  # the soft bit that stands for infinity


class PythonScheme(Scheme):
    """Converts to double precision and the user's order of tones, and checks all that comes back.

    `transmit_samples` acts before the prefix, so its symbols stay periodic. The link can then carry
    them exactly, as values on every tone of the oversampled FFT.
    """

    custom = True

    def __init__(self, settings: "PythonSettings", grid: Grid, loaded: UserObject) -> None:
        self.user, user = loaded, loaded.instance
        for needed in ("tones", "bits", "transmit"):
            if not loaded.has(needed):
                raise InputError(
                    f"{loaded.class_name} has no {needed}: set self.tones and self.bits in "
                    "__init__, and give the class a method transmit(bits)"
                )
        self.tones = parse_tones(user.tones, "self.tones")
        own = self.tones if isinstance(user.tones, str) else np.asarray(user.tones)
        if not len(own) or len(own) > len(self.tones):
            raise InputError("self.tones is empty or names a tone twice: list each used tone once")
        if len(outside := np.setdiff1d(self.tones, grid.tones)):
            raise InputError(
                f"self.tones has {format_tones(outside)}, outside the mask: choose among grid.tones"
            )
        self.place = np.searchsorted(self.tones, own)
        self.payload = Payload(integer("self.bits", user.bits, 1, MAX_ELEMENTS // 16))
        self.receives = hasattr(user, "receive")
        self.transmits_samples = hasattr(user, "transmit_samples")
        self.receives_samples = hasattr(user, "receive_samples")
        self.has_own_ideal = callable(getattr(user, "ideal", None))
        self.knows_ideal = self.has_own_ideal or self.transmits_samples
        on_samples = self.transmits_samples or self.receives_samples
        if on_samples:
            self.oversampling = settings.oversampling
        elif settings.model_dump(exclude_defaults=True, include={"oversampling"}):
            raise InputError(
                f"oversampling = {settings.oversampling} has no effect, as {loaded.class_name} "
                "has no method transmit_samples or receive_samples: remove oversampling"
            )
        self.bins = grid.oversampled(self.oversampling).bins
        self.scale = len(self.bins) / grid.fft_size**0.5  # as `grid.modulate` has it
        guess = 5e-6 + 3e-8 * (len(self.bins) if on_samples else len(self.tones))
        self.transmit_seconds = self.receive_seconds = loaded.seconds_per_symbol(guess) / 2

    @property
    def tx_tones(self) -> NDArray[np.int64]:
        return self.bins if self.transmits_samples else self.tones

    @property
    def rx_tones(self) -> NDArray[np.int64]:
        return self.bins if self.receives_samples else self.tones

    def origin(self) -> Any:
        return self.user.origin()

    def require_receiver(self) -> None:
        if not self.receives:
            raise InputError(
                f"{self.user.class_name} has no method receive(values, gains, noise): "
                "add one, or measure only [papr] and [spectrum]"
            )

    def transmit(self, data: Words) -> Tiles:
        return self._values("transmit", data)

    def _values(self, method: str, data: Words) -> Tiles:
        # Not uint8, in which 1 - 2 * bit would be 255.
        bits = self.payload.unpack(data).astype(np.int64)
        values = self.user.call(method, (len(bits), len(self.tones)), bits)
        return to_tiles(values[:, np.argsort(self.place)])

    def tx_values(self, data: Words) -> Tiles:
        sent = self.transmit(data)
        if not self.transmits_samples:
            return sent
        return self._on_samples("transmit_samples", remap_tones(sent, self.tones, self.bins))

    def rx_values(self, received: Tiles) -> Tiles:
        if not self.receives_samples:
            return received
        return remap_tones(self._on_samples("receive_samples", received), self.bins, self.tones)

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        bits = self.user.call(
            "receive", (len(received) * LANES, self.bits), *self._rows(received, gains), noise
        )
        if bits.dtype != bool and not ((bits == 0) | (bits == 1)).all():
            raise self.user.fault("receive", "returned a value other than 0 and 1")
        return self.payload.pack(np.ascontiguousarray(bits.real, np.uint8))

    @property
    def gives_soft_bits(self) -> bool:
        return hasattr(self.user.instance, "soft_bits")

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        shape = len(received) * LANES, self.bits
        soft = self.user.call(
            "soft_bits", shape, *self._rows(received, gains), noise, clip=_CERTAIN
        )
        if soft.dtype.kind not in "if":
            raise self.user.fault("soft_bits", f"returned {soft.dtype}, not signed real numbers")
        return np.ascontiguousarray(soft.reshape(-1, LANES, self.bits).swapaxes(1, 2), np.float32)

    def ideal(self, data: Words) -> Tiles:
        if not self.knows_ideal:
            return self.transmit(data)
        return to_tiles(to_rows(self._undistorted(data)) * self._mean_gain)

    def _undistorted(self, data: Words) -> Tiles:
        return self._values("ideal" if self.has_own_ideal else "transmit", data)

    @cached_property
    def _mean_gain(self) -> complex:
        """The mean gain that the scheme's distortion gives its own tones. The EVM leaves it out."""
        kept, whole = 0j, 0.0
        for data in self.typical_batches(len(self.bins)):
            before = to_rows(self._undistorted(data)).astype(complex)
            after = remap_tones(self.tx_values(data), self.tx_tones, self.tones)
            kept += np.vdot(before, to_rows(after))
            whole += np.vdot(before, before).real
        if not whole:
            raise self.user.fault("ideal", "returned only zeros")
        return kept / whole

    def _rows(self, received: Tiles, gains: Tiles | None) -> tuple[NDArray, NDArray]:
        values = to_rows(received).take(self.place, axis=1).astype(complex)
        known = np.ones_like(values) if gains is None else to_rows(gains).take(self.place, axis=1)
        return values, known.astype(complex, copy=False)

    def _on_samples(self, method: str, bins: Tiles) -> Tiles:
        spectrum = np.fft.ifftshift(to_rows(bins), axes=1).astype(complex)
        samples = self.user.call(method, spectrum.shape, np.fft.ifft(spectrum) * self.scale)
        return to_tiles(np.fft.fftshift(np.fft.fft(samples), axes=1) / self.scale)


class PythonSettings(PythonSource, SoftSettings):
    """Your own class. A run executes its file, so use only configs that you trust."""

    type: Literal["python"] = "python"
    oversampling: Oversampling = 4
    """The oversampling at which the methods transmit_samples and receive_samples work."""

    @contextmanager
    def building(self, grid: Grid) -> Iterator[Scheme]:
        owner = f"scheme {self.name!r}" if self.name else ""
        with self.instantiated(grid, owner, "transmit", needs_grid=True) as user:
            yield PythonScheme(self, grid, user)

    def build(self, grid: Grid) -> Scheme:
        with self.building(grid) as scheme:
            return scheme
