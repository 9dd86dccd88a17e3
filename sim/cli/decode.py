"""`sncsim decode`."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sim.cli.options import (
    PATH,
    first_case,
    guard_json,
    json_option,
    scheme_option,
    set_option,
)
from sim.core.errors import InputError, RunError
from sim.files.output import prepare_outputs, replacing, write_file

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from sim.exchange.decoding import DecodeReport
    from sim.exchange.frame_list import FrameList
    from sim.exchange.packets import Reassembly

format_option = click.option(
    "--format",
    "kind",
    metavar="FORMAT",
    help="cf32, cf64, ci16, ci8, cu8, sigmf, npy, mat, wav, wv, sdriq or text. "
    "Default: from the file.",
)
rate_option = click.option(
    "--sample-rate",
    metavar="HZ",
    help="The recording's sample rate, if its file gives none or a wrong one.",
)
carrier_option = click.option(
    "--carrier-offset", metavar="HZ", help="How far the signal lies above the recording's centre."
)


@click.command()
@click.argument("file", type=PATH, metavar="RECORDING")
@click.option(
    "--config", type=PATH, help="The link. A SigMF file from `sncsim export` has its own."
)
@scheme_option
@format_option
@rate_option
@click.option(
    "--oversampling",
    type=int,
    help="The recording's rate over the grid's. By default it is searched for.",
)
@click.option("--skip", type=click.IntRange(0), help="Samples to leave out at the start.")
@click.option(
    "--gain", help="The complex gain over unit power, like 0.1-0.2j. Default: the level is found."
)
@carrier_option
@click.option("--swap-iq", is_flag=True, help="Swap I and Q first.")
@click.option("--bits", type=PATH, metavar="FILE", help="The sent bits, to count errors against.")
@click.option(
    "--out", type=PATH, metavar="FILE", help="Write the bits here, a line for each block."
)
@click.option(
    "--data-out", type=PATH, metavar="FILE", help="Write the file that `export --data` sent."
)
@set_option
@json_option
def command(
    file: Path,
    config: Path | None,
    scheme: str | None,
    kind: str | None,
    sample_rate: str | None,
    oversampling: int | None,
    skip: int | None,
    gain: str | None,
    carrier_offset: str | None,
    swap_iq: bool,
    bits: Path | None,
    out: Path | None,
    data_out: Path | None,
    settings: tuple[str, ...],
    as_json: bool,
) -> None:
    """Decode a recording, and measure its errors, EVM and PAPR.

    With [frame] preamble = true it finds the frames by itself. Any other recording must start on a
    frame. It may have a carrier offset only if each frame has a training symbol.
    """
    from sim.core.allocator import keep_freed_memory
    from sim.exchange.decoding import decode_recording
    from sim.exchange.frame_list import FrameList
    from sim.exchange.packets import Reassembly
    from sim.exchange.recordings import bit_lines
    from sim.exchange.sent_bits import read_bits, stored_bits
    from sim.experiment.transmitter_search import settled
    from sim.files.frequencies import hertz
    from sim.files.recordings.formats import open_recording
    from sim.files.recordings.sample_files import spooled
    from sim.files.table import parse_number

    guard_json(as_json)
    keep_freed_memory()
    factor = None if gain is None else parse_number(gain)
    if gain is not None and not factor:
        raise InputError(f"--gain {gain}: give a number other than 0, like 0.5 or 0.1-0.2j")
    if sample_rate is not None and oversampling is not None:
        raise InputError("--sample-rate and --oversampling both give the rate: keep one")
    if out and data_out and out.resolve() == data_out.resolve():
        raise InputError(f"--out and --data-out are both {out}: give each its own file")
    offset_hz = 0.0 if carrier_offset is None else hertz("--carrier-offset", carrier_offset)
    scratch = click.get_current_context().with_resource(ExitStack())
    frames = FrameList(spooled([], scratch)) if as_json else None
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(file, kind, sample_rate))
        source = config or recording.fields.get("sncsim:config")
        if source is None:
            raise InputError(f"{file} does not say what it holds: pass --config and --scheme")
        case = first_case(source, settings, may_run_code=config is not None, for_recording=True)
        (name,) = case.chosen(scheme, "--scheme", only_one=True)
        link = settled(case, name).link
        if recording.fields.get("sncsim:before_amplifier"):
            click.echo(
                "Warning: the recording is the amplifier's input, and the receiver expects its "
                "output. The errors and the EVM are not those of the link",
                err=True,
            )
        if factor and link.frame.preamble:
            click.echo("Warning: --gain does nothing, as the preamble gives the gain", err=True)
        shape = link.transmitter.blocks, link.scheme.bits
        sent = read_bits(bits, *shape, stack) if bits else stored_bits(recording, *shape)
        prepare_outputs(filter(None, [out, data_out]))
        text = out and stack.enter_context(stack.enter_context(replacing(out)).open("wb"))
        packets = Reassembly(link.scheme.bits)

        def keep(blocks: "NDArray") -> None:
            if text:
                text.write(bit_lines(blocks))
            if data_out:
                packets.add(blocks)

        found = decode_recording(
            recording,
            link,
            keep,
            oversampling=oversampling,
            skip=skip,
            gain=factor,
            sent=sent,
            carrier_offset_hz=offset_hz,
            swap_iq=swap_iq,
            frames=frames,
        )
    data = packets.report() if data_out else None
    if found["missed_frames"]:
        click.echo(f"Warning: {found['missed_frames']} frame(s) were missed", err=True)
    if found["doubts"] and not (data and data["whole"] and not out):  # its checksum settles that
        click.echo(f"Warning: do not trust the bits: {'; '.join(found['doubts'])}", err=True)
    if frames:
        _print_json({"scheme": name, **found, **({"data": data} if data else {})}, frames)
    else:
        _print(name, found, bool(link.frame.preamble), bits or "the bits stored with the recording")
        click.echo(f"The receiver assumed {_assumed(**found['assumptions'])}.")
        if out or not data_out:
            click.echo(f"Wrote {out}" if out else "Pass --out FILE to keep the bits.")
    if data_out:
        _write_data(packets, data_out, quietly=as_json)


def _write_data(packets: "Reassembly", path: Path, quietly: bool) -> None:
    try:
        data = packets.data()
    except RunError as error:
        older = ", and is still an older file" if path.exists() else ""
        raise RunError(f"{error}. {path} was not written{older}") from None
    write_file(path, data)
    if not quietly:
        click.echo(f"Wrote {path}: all {len(data)} bytes arrived, and their checksum is right")


def _print_json(report: dict[str, Any], frames: "FrameList") -> None:
    """With a line for each frame, of which there may be millions."""
    write = sys.stdout.write
    write(json.dumps(report, indent=1).removesuffix("\n}") + ',\n "by_frame": [')
    for index, frame in enumerate(frames):
        write(f"{',' * bool(index)}\n  {json.dumps(frame)}")
    click.echo("\n ]\n}")


def _assumed(estimator: str, max_delay_samples: int | None, doppler_hz: float | None) -> str:
    if estimator == "known":
        return "a flat, static channel"
    speed = "a channel that moves slowly between training symbols"
    if doppler_hz:
        speed = f"a channel with up to {doppler_hz:g} Hz of Doppler"
    elif doppler_hz == 0:
        speed = "a static channel"
    if max_delay_samples is None:
        return speed
    return f"{speed}, whose paths span up to {max_delay_samples} samples"


def _print(name: str, found: "DecodeReport", synchronised: bool, sent: Path | str) -> None:
    click.echo(f"{name}: {found['symbols']} symbols, {found['bits']} bits")
    if synchronised:
        hertz = found["frequency_offset_hz"]
        click.echo(
            f"Frames: {found['frames']} from sample {found['start_sample']}, "
            f"and {found['missed_frames']} missed\n"
            f"Offsets: carrier {found['frequency_offset_tones']:z.3f} tones"
            + ("" if hertz is None else f" ({hertz:z.1f} Hz)")
            + f", sample clock {found['clock_offset_ppm']:z.0f} ppm"
        )
    click.echo(
        f"PAPR: median {found['papr_median_db']:.2f} dB, maximum {found['papr_max_db']:.2f} dB"
    )
    verdict = "" if found["trusted"] else ", not to be trusted"
    click.echo(f"EVM: {found['evm_db']:.1f} dB{verdict}")
    if found.get("evm_excludes_scheme"):
        click.echo(
            "The EVM leaves out the scheme's own distortion, as its class has no method ideal."
        )
    if "bit_errors" in found:
        compared = found["bits_compared"]
        some = "" if compared == found["bits"] else f" in the {compared} bits in common"
        click.echo(f"Bit errors against {sent}: {found['bit_errors']}{some}")
