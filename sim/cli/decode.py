"""`sncsim decode`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sim.cli.options import (
    PATH,
    first_case,
    guard_json,
    json_option,
    print_json,
    scheme_option,
    set_option,
)
from sim.core.errors import InputError

if TYPE_CHECKING:
    from sim.exchange.decoding import DecodeReport

format_option = click.option(
    "--format",
    "kind",
    metavar="FORMAT",
    help="cf32, cf64, ci16, ci8, cu8, sigmf, npy, mat, wav, wv, sdriq or text. "
    "Default: from the file.",
)
rate_option = click.option(
    "--sample-rate", metavar="HZ", help="The recording's, if it has none or a wrong one."
)


@click.command()
@click.argument("file", type=PATH, metavar="RECORDING")
@click.option(
    "--config", type=PATH, help="The link. A SigMF file from `sncsim export` has its own."
)
@scheme_option
@format_option
@rate_option
@click.option("--oversampling", type=int, help="In place of a sample rate. Default: found.")
@click.option("--skip", type=click.IntRange(0), help="Samples to leave out at the start.")
@click.option(
    "--gain", help="The complex gain over unit power, like 0.1-0.2j. Default: the level is found."
)
@click.option("--bits", type=PATH, metavar="FILE", help="The sent bits, to count errors against.")
@click.option(
    "--out", type=PATH, metavar="FILE", help="Write the bits here, a line for each block."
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
    bits: Path | None,
    out: Path | None,
    settings: tuple[str, ...],
    as_json: bool,
) -> None:
    """Decode a recording, and measure its errors, EVM and PAPR.

    With [frame] preamble = true it finds the frames by itself. Any other recording must start on a
    frame. It may have a carrier offset only if each frame has a training symbol.
    """
    from sim.exchange.decoding import decode_recording
    from sim.exchange.recordings import bit_lines
    from sim.exchange.sent_bits import read_bits, stored_bits
    from sim.experiment.transmitter_search import settled
    from sim.files.output import prepare_outputs, replacing
    from sim.files.recordings.formats import open_recording
    from sim.files.table import parse_number

    guard_json(as_json)
    factor = None if gain is None else parse_number(gain)
    if gain is not None and not factor:
        raise InputError(f"--gain {gain}: give a number other than 0, like 0.5 or 0.1-0.2j")
    if sample_rate is not None and oversampling is not None:
        raise InputError("--sample-rate and --oversampling both give the rate: keep one")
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
        prepare_outputs([out] if out else [])
        text = out and stack.enter_context(stack.enter_context(replacing(out)).open("wb"))
        found = decode_recording(
            recording,
            link,
            lambda decided: text and text.write(bit_lines(decided)),
            oversampling=oversampling,
            skip=skip,
            gain=factor,
            sent=sent,
        )
    if found["missed_frames"]:
        click.echo(f"Warning: {found['missed_frames']} frame(s) were missed", err=True)
    if found["doubts"]:
        click.echo(f"Warning: do not trust the bits: {'; '.join(found['doubts'])}", err=True)
    if as_json:
        print_json({"scheme": name, **found})
        return
    _print(name, found, bool(link.frame.preamble), bits or "the bits stored with the recording")
    click.echo(f"The receiver assumed {_assumed(**found['assumptions'])}.")
    click.echo(f"Wrote {out}" if out else "Pass --out FILE to keep the bits.")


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
        click.echo("It leaves out any distortion of the scheme's own, which has no method ideal.")
    if "bit_errors" in found:
        compared = found["bits_compared"]
        some = "" if compared == found["bits"] else f" in the {compared} bits in common"
        click.echo(f"Bit errors against {sent}: {found['bit_errors']}{some}")
