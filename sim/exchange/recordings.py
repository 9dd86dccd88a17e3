"""Writing waveforms: SigMF, and raw complex64 or int16."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sim
from sim.core.errors import InputError, warn_user
from sim.core.limits import MAX_EXPORT_SAMPLES
from sim.core.random import Stream
from sim.exchange.packets import PacketFormat, Packets
from sim.experiment.case import Case
from sim.files.output import replacing
from sim.files.recordings.sample_files import chunks, spooled
from sim.link.link import Link
from sim.link.transmitter.sample_stream import random_waveform

SUFFIXES = {
    "sigmf": (".sigmf-data", ".bits.txt", ".sigmf-meta"),
    "raw": (".cf32", ".bits.txt"),
    "cf32": (".cf32", ".bits.txt"),
    "ci16": (".ci16", ".bits.txt"),
}
DEFAULT_SPACING_HZ = 15e3
_PEAK = 0.9 * 2**15  # a radio's own interpolation overshoots a little


def bit_lines(bits: NDArray[np.uint8]) -> bytes:
    """A line of 0 and 1 for each block."""
    return np.pad(bits + ord("0"), ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()


def _most_symbols(link: Link, oversampling: int) -> int:
    size = link.frame.length * link.grid.length * oversampling
    return MAX_EXPORT_SAMPLES // size * link.frame.symbols


def require_room(link: Link, length: int, oversampling: int) -> None:
    """Refuse data of `length` bytes if its waveform would be over the limit."""
    packets = PacketFormat(link.scheme.bits)
    most = _most_symbols(link, oversampling) // link.scheme.symbols // packets.blocks
    if packets.packets_for(length) > most:
        raise InputError(
            f"{length} bytes of data take over {MAX_EXPORT_SAMPLES} samples on this link: split "
            f"them into parts of at most {packets.most_bytes(most)} bytes, or use a scheme with "
            "more bits per symbol"
        )


def exported_parts(
    case: Case, content: int | bytes, oversampling: int, before_amplifier: bool
) -> Iterator[tuple[NDArray, NDArray]]:
    """Bits and samples of a case of one scheme. `content` is data, or a number of symbols."""
    link, stream = case.link, Stream(case.seed, "export")
    sender = link.transmitter.before_amplifier() if before_amplifier else link.transmitter
    if isinstance(content, bytes):
        require_room(link, len(content), oversampling)
        packets = Packets(content, link.scheme.bits)
        symbols = packets.count * packets.format.blocks * link.scheme.symbols
        return random_waveform(sender, symbols, oversampling, stream, packets.blocks)
    if content > (most := _most_symbols(link, oversampling)):
        raise InputError(
            f"symbols = {content}: the export would hold over {MAX_EXPORT_SAMPLES} samples; "
            f"use at most {most}"
        )
    return random_waveform(sender, content, oversampling, stream)


def write_waveform(
    case: Case,
    paths: list[Path],
    content: int | bytes,
    oversampling: int,
    before_amplifier: bool = False,
) -> float:
    """Write the waveform of a case of one scheme. `content` is data, or a number of random symbols.

    `paths` follow `SUFFIXES`. It returns the factor that scaled the samples to integers, or else 1.
    """
    link, name = case.link, case.schemes[0].name
    parts = partial(exported_parts, case, content, oversampling, before_amplifier)
    whole = paths[0].suffix == ".ci16"
    scale = _PEAK / max(np.abs(samples).max() for _, samples in parts()) if whole else 1
    with ExitStack() as stack:
        scratch = [stack.enter_context(replacing(path)) for path in paths]
        data, text, *meta = (stack.enter_context(path.open("wb")) for path in scratch)
        packed = spooled([], stack)
        for bits, samples in parts():
            pairs = samples.astype("<c8").view("<f4")
            data.write((np.rint(pairs * scale).astype("<i2") if whole else pairs).tobytes())
            text.write(bit_lines(bits))
            packed.write(np.packbits(bits, axis=1).tobytes())
        if meta:
            data.flush()
            own = {"config": case.as_config(name), "oversampling": oversampling}
            own |= {"before_amplifier": True, "bits": ""} if before_amplifier else {"bits": ""}
            head, key, rest = _sigmf_meta(link, name, scratch[0], own).rpartition(
                '"sncsim:bits": "'
            )
            packed.seek(0)
            meta[0].write((head + key).encode())
            meta[0].writelines(chunk.hex().encode() for chunk in chunks(packed))
            meta[0].write(rest.encode())
    return float(scale)


def _sigmf_meta(link: Link, name: str, data: Path, own: dict[str, Any]) -> str:
    from sigmf import SigMFFile

    if link.grid.spacing_hz is None:
        message = (
            "the grid has no spacing_hz, so the file's sample rate assumes a spacing of "
            f"{DEFAULT_SPACING_HZ:g} Hz"
        )
        warn_user(message)
    rate = (link.grid.spacing_hz or DEFAULT_SPACING_HZ) * link.grid.fft_size * own["oversampling"]
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": rate,
        "core:description": f"OFDM symbols of the scheme {name}",
        "core:recorder": f"sncsim {sim.__version__}",
        "core:extensions": [{"name": "sncsim", "version": "1.0.0", "optional": True}],
    }
    meta = SigMFFile(
        data_file=data, global_info=fields | {f"sncsim:{k}": v for k, v in own.items()}
    )
    meta.add_capture(0)
    meta.validate()
    return str(meta.dumps()) + "\n"
