"""Scheme `python`: a user's own class, on ordinary arrays."""

import inspect
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, ValidationInfo, field_serializer

from sim.codes.tones import format_tones, parse_tones
from sim.core.errors import InputError, integer, real
from sim.core.limits import MAX_ELEMENTS
from sim.core.settings import beside_config
from sim.core.simd import LANES
from sim.core.tiles import Tiles, retone, to_rows, to_tiles
from sim.link.modulation.llr import Soft
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.plugins.loading import blaming, importing_from, installed, load_class
from sim.link.schemes.base import Scheme
from sim.link.schemes.with_fec import SoftSettings


class PythonScheme(Scheme):
    """Converts to double precision and the user's order of tones, and checks all that comes back.

    `transmit_samples` acts before the prefix, so its symbols stay periodic. The link can then carry
    them exactly, as values on every tone of the oversampled FFT.
    """

    custom = True

    def __init__(self, settings: "PythonSettings", grid: Grid, user: Any) -> None:
        self.user, self.name, self.options = user, settings.name, settings.options
        self.helpers: dict[str, ModuleType] = {}
        self.sources: list[bytes] = []
        for needed in ("tones", "bits", "transmit"):
            if not hasattr(user, needed):
                raise InputError(
                    f"{type(user).__name__} has no {needed}: a scheme sets self.tones and "
                    "self.bits in __init__, and has a method transmit(bits)"
                )
        self.tones = parse_tones(user.tones, "self.tones")
        own = self.tones if isinstance(user.tones, str) else np.asarray(user.tones)
        if not len(own) or len(own) > len(self.tones):
            raise InputError("self.tones is empty or names a tone twice: give each once")
        if len(outside := np.setdiff1d(self.tones, grid.tones)):
            raise InputError(
                f"self.tones has {format_tones(outside)}, outside the mask: choose among grid.tones"
            )
        self.place = np.searchsorted(self.tones, own)
        self.payload = Payload(integer("self.bits", user.bits, 1, MAX_ELEMENTS // 16))
        self.receives = hasattr(user, "receive")
        self.transmits_samples = hasattr(user, "transmit_samples")
        self.receives_samples = hasattr(user, "receive_samples")
        on_samples = self.transmits_samples or self.receives_samples
        if on_samples:
            self.oversampling = settings.oversampling
        elif settings.model_dump(exclude_defaults=True, include={"oversampling"}):
            raise InputError("oversampling needs transmit_samples or receive_samples: remove it")
        self.bins = grid.oversampled(self.oversampling).bins
        self.scale = len(self.bins) / grid.fft_size**0.5  # as `grid.modulate` has it
        guess = 5e-6 + 3e-8 * (len(self.bins) if on_samples else len(self.tones))
        seconds = real(
            "self.seconds_per_symbol", getattr(user, "seconds_per_symbol", guess), 0, 1e3
        )
        self.transmit_seconds = self.receive_seconds = seconds / 2

    @property
    def tx_tones(self) -> NDArray[np.int64]:
        return self.bins if self.transmits_samples else self.tones

    @property
    def rx_tones(self) -> NDArray[np.int64]:
        return self.bins if self.receives_samples else self.tones

    def origin(self) -> Any:
        return self.user, self.options, self.sources, list(self.helpers.values())

    def require_receiver(self) -> None:
        if not self.receives:
            raise InputError(
                f"{type(self.user).__name__} has no method receive(values, gains, noise): "
                "add one, or measure only [papr] and [spectrum]"
            )

    def transmit(self, data: Words) -> Tiles:
        # Not uint8, in which 1 - 2 * bit would be 255.
        bits = self.payload.unpack(data).astype(np.int64)
        values = self.call("transmit", (len(bits), len(self.tones)), bits)
        return to_tiles(values[:, np.argsort(self.place)])

    def tx_values(self, data: Words) -> Tiles:
        sent = self.transmit(data)
        if not self.transmits_samples:
            return sent
        return self._on_samples("transmit_samples", retone(sent, self.tones, self.bins))

    def rx_values(self, received: Tiles) -> Tiles:
        if not self.receives_samples:
            return received
        return retone(self._on_samples("receive_samples", received), self.bins, self.tones)

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        bits = self.call(
            "receive", (len(received) * LANES, self.bits), *self._rows(received, gains), noise
        )
        if bits.dtype != bool and not ((bits == 0) | (bits == 1)).all():
            raise self._fault("receive", "returned a value other than 0 and 1")
        return self.payload.pack(np.ascontiguousarray(bits.real, np.uint8))

    @property
    def gives_soft_bits(self) -> bool:
        return hasattr(self.user, "soft_bits")

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        shape = len(received) * LANES, self.bits
        soft = self.call("soft_bits", shape, *self._rows(received, gains), noise)
        if soft.dtype.kind not in "if":
            raise self._fault("soft_bits", f"returned {soft.dtype}, not signed real numbers")
        return np.ascontiguousarray(soft.reshape(-1, LANES, self.bits).swapaxes(1, 2), np.float32)

    def ideal(self, data: Words) -> Tiles:
        if not self.transmits_samples:
            return self.transmit(data)
        return to_tiles(to_rows(self.transmit(data)) * self._mean_gain)

    @cached_property
    def _mean_gain(self) -> complex:
        """Of `transmit_samples` on the scheme's own tones: the EVM leaves it out."""
        kept, whole = 0j, 0.0
        for data in self.typical_batches(len(self.bins)):
            before = to_rows(self.transmit(data)).astype(complex)
            kept += np.vdot(before, to_rows(retone(self.tx_values(data), self.bins, self.tones)))
            whole += np.vdot(before, before).real
        return kept / whole

    def _rows(self, received: Tiles, gains: Tiles | None) -> tuple[NDArray, NDArray]:
        values = to_rows(received).take(self.place, axis=1).astype(complex)
        known = np.ones_like(values) if gains is None else to_rows(gains).take(self.place, axis=1)
        return values, known.astype(complex, copy=False)

    def _on_samples(self, method: str, bins: Tiles) -> Tiles:
        spectrum = np.fft.ifftshift(to_rows(bins), axes=1).astype(complex)
        samples = self.call(method, spectrum.shape, np.fft.ifft(spectrum) * self.scale)
        return to_tiles(np.fft.fftshift(np.fft.fft(samples), axes=1) / self.scale)

    def call(self, method: str, shape: tuple[int, ...], *arguments: Any) -> NDArray:
        with installed(self.helpers), blaming(f"{self._who}{method}"):
            result = getattr(self.user, method)(*arguments)
        try:
            array = np.asarray(result)
        except ValueError:
            raise self._fault(
                method, f"returned rows of unequal length, not shape {shape}"
            ) from None
        if array.dtype.kind not in "biufc":
            raise self._fault(method, f"returned {type(result).__name__}, not an array of numbers")
        if array.shape != shape:
            raise self._fault(method, f"returned shape {array.shape}, where {shape} belongs")
        if method == "soft_bits" and array.dtype.kind == "f":
            array = array.clip(-1e9, 1e9)  # infinity is a certain bit
        if array.dtype.kind in "fc" and not np.abs(array).max(initial=0) < 1e15:
            raise self._fault(method, "returned NaN, infinity or a value over 1e15")
        return array

    @property
    def _who(self) -> str:
        return f"scheme {self.name!r}: " * bool(self.name) + f"{type(self.user).__name__}."

    def _fault(self, method: str, problem: str) -> InputError:
        code = getattr(inspect.unwrap(getattr(self.user, method)), "__code__", None)
        at = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return InputError(f"{self._who}{method}{at} {problem}")


def _source(value: Any, info: ValidationInfo) -> Any:
    if callable(value):
        return value
    place, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if str(value).startswith("<"):
        raise InputError("that class was passed from Python, so run it from there again")
    if not (place and name.isidentifier()):
        raise InputError('write it as "file.py:ClassName", or pass the class itself')
    return f"{beside_config(place, info) if place.endswith('.py') else place}:{name}"


class PythonSettings(SoftSettings):
    """Your own class. A run executes its file, so use only configs that you trust."""

    runs_code: ClassVar[bool] = True
    in_fingerprint: ClassVar[set[str]] = {"source", "options"}

    type: Literal["python"] = "python"
    source: Annotated[Any, PlainValidator(_source, json_schema_input_type=str)]
    """The file and the class, as "companded.py:Companded"."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for the class, after the grid."""
    oversampling: Oversampling = 4
    """At which transmit_samples and receive_samples work."""

    @field_serializer("source")
    def _source_text(self, source: Any) -> str:
        name = getattr(source, "__qualname__", type(source).__name__)
        return source if isinstance(source, str) else f"<class {name}>"

    @field_serializer("options")
    def _plain_options(self, options: dict[str, Any]) -> Any:
        def plain(value: Any) -> Any:
            is_real = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf"
            return value.tolist() if is_real else f"<{type(value).__name__}>"

        return json.loads(json.dumps(options, default=plain, skipkeys=True))

    @contextmanager
    def building(self, grid: Grid) -> Iterator[Scheme]:
        """The file's neighbours can be imported until the scheme has been tried out."""
        place, _, name = self.source.rpartition(":") if isinstance(self.source, str) else ("",) * 3
        modules: dict[str, ModuleType] = {}
        with (
            importing_from(Path(place).parent, modules) if place.endswith(".py") else nullcontext()
        ):
            make = load_class(place, name) if place else self.source
            with blaming(f"{getattr(make, '__name__', 'source')}(grid, **options)"):
                user = make(grid, **self.options)
            scheme = PythonScheme(self, grid, user)
            yield scheme
        files = sorted(Path(str(module.__file__)) for module in modules.values())
        scheme.sources = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
        scheme.helpers = {k: modules[k] for k in sorted(modules) if modules[k].__file__ != place}

    def build(self, grid: Grid) -> Scheme:
        with self.building(grid) as scheme:
            return scheme
