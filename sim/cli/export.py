"""`sncsim export`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sim.cli.options import PATH, first_case, scheme_option, set_option
from sim.core.errors import InputError
from sim.files.inputs import note_input
from sim.files.output import prepare_outputs, write_file

if TYPE_CHECKING:
    from sim.experiment.case import Case


@click.command()
@click.argument("source", type=PATH, metavar="CONFIG|DIR")
@click.option(
    "--format",
    "kind",
    type=click.Choice(
        ["sigmf", "raw", "cf32", "ci16", "mat", "npz", "latex"], case_sensitive=False
    ),
    help="Default: sigmf for a config, mat for results.",
)
@scheme_option
@click.option(
    "--symbols",
    type=float,
    metavar="N",
    help="How many random symbols or words to write. Default: 1000, or every word.",
)
@click.option("--data", type=PATH, metavar="FILE", help="Send this file, in place of random bits.")
@click.option(
    "--oversampling",
    type=int,
    help="A waveform's rate over the grid's. Default: the highest in the transmitter, or 1.",
)
@click.option(
    "--before-amplifier",
    is_flag=True,
    help="Write what a real amplifier is to be fed. A magnitude of 1 saturates it.",
)
@click.option("--out", type=PATH, metavar="DIR", help="Default: export/ in the results folder.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@set_option
def command(
    source: Path,
    kind: str | None,
    scheme: str | None,
    symbols: float | None,
    data: Path | None,
    oversampling: int | None,
    before_amplifier: bool,
    out: Path | None,
    force: bool,
    settings: tuple[str, ...],
) -> None:
    """Write waveforms, codebooks or results for other tools.

    From a config: sigmf, raw or cf32 (complex64) and ci16 give waveforms; mat and npz, codebooks.
    From a results folder: mat and npz give the tables, latex the summary.
    """
    from sim.core.errors import integer
    from sim.core.limits import MAX_SYMBOLS
    from sim.core.settings import as_whole
    from sim.exchange import array_export, recordings
    from sim.experiment.transmitter_search import settled
    from sim.files.names import file_stems

    if source.is_dir():
        of_a_link = settings or before_amplifier or {scheme, symbols, data, oversampling} != {None}
        if kind in recordings.SUFFIXES or of_a_link:
            raise InputError(
                f"{source} holds results: give only --format mat, npz or latex, and --out"
            )
        _results(source, kind or "mat", out or source / "export", force)
        return
    kind = kind or "sigmf"
    if kind == "latex":
        raise InputError("--format latex needs results: give the folder that `sncsim run` wrote")
    if data and (symbols is not None or kind not in recordings.SUFFIXES):
        raise InputError(
            "--data makes a waveform as long as the file needs: leave out --symbols, and use "
            "--format sigmf, raw or ci16"
        )
    case = first_case(source, settings)
    names = case.chosen(scheme, "--scheme")
    count = None if symbols is None else integer("symbols", as_whole(symbols), 1, MAX_SYMBOLS)
    codes = {name: code for name in names if (code := case.links[name].scheme.code)}
    if kind not in recordings.SUFFIXES:
        if not codes or oversampling is not None or before_amplifier:
            raise InputError(
                f"--format {kind} writes codebooks, which need a scheme that is a code, and no "
                "--oversampling or --before-amplifier: for a waveform use --format sigmf or raw"
            )
        names = list(codes)
    if before_amplifier and not case.link_config.amplifier:
        raise InputError(
            "--before-amplifier needs an [amplifier]: add one, or leave the option out"
        )
    for section in ("channel", "interferer"):
        if any(setting.lower().startswith(section) for setting in settings):
            click.echo(f"Warning: an export is what is sent, so [{section}] does nothing", err=True)
    factors = {
        name: case.links[name].transmitter.waveform_oversampling(oversampling, before_amplifier)
        for name in names
    }
    content = _read_data(data, case, factors) if data else count or 1000
    out, stems = out or Path("results") / source.stem / "export", file_stems(case.links)
    suffixes = recordings.SUFFIXES.get(kind, (f".{kind}",))
    paths = {name: [out / f"{stems[name]}{suffix}" for suffix in suffixes] for name in names}
    _prepare_outputs([path for files in paths.values() for path in files], force)
    for name, files in paths.items():
        if kind in recordings.SUFFIXES:
            ready = settled(case, name)
            scale = recordings.write_waveform(
                ready, files, content, factors[name], before_amplifier
            )
            if before_amplifier and kind == "ci16":
                click.echo(f"In {files[0]}, a magnitude of {scale:.1f} saturates the amplifier.")
            for suffix in sorted({others[0] for others in recordings.SUFFIXES.values()}):
                if (twin := out / (stems[name] + suffix)) != files[0] and twin.exists():
                    click.echo(
                        f"Warning: {files[1]} now has the bits of this export, and not of {twin}",
                        err=True,
                    )
        else:
            arrays = array_export.codebook_arrays(codes[name], count, case.seed)
            array_export.write_arrays(files[0], arrays)
        click.echo(f"Wrote {', '.join(map(str, files))}")
    if case.link_config.amplifier and kind in recordings.SUFFIXES and not before_amplifier:
        click.echo(
            "The samples hold the simulated amplifier's distortion. "
            "To feed a real amplifier, pass --before-amplifier."
        )


def _read_data(path: Path, case: "Case", factors: dict[str, int]) -> bytes:
    """The file, if each scheme has room for it at its oversampling."""
    from sim.exchange.recordings import require_room

    if not path.is_file():
        raise InputError(f"--data {path}: there is no such file. Check the path")
    note_input(path)
    for name, factor in factors.items():
        require_room(case.links[name], path.stat().st_size, factor)
    if not all(case.links[name].frame.preamble for name in factors):
        click.echo(
            "Warning: to go through a radio, the data needs [frame] preamble = true", err=True
        )
    return path.read_bytes()


def _results(folder: Path, kind: str, out: Path, force: bool) -> None:
    from sim.exchange.array_export import result_arrays, write_arrays
    from sim.report.results import load
    from sim.report.summary import summary_latex

    results, path = load(folder), out / ("summary.tex" if kind == "latex" else f"results.{kind}")
    _prepare_outputs([path], force)
    if kind == "latex":
        write_file(path, summary_latex(results.summary))
    else:
        write_arrays(path, result_arrays(results.summary, results.tables))
    click.echo(f"Wrote {path}")


def _prepare_outputs(paths: list[Path], force: bool) -> None:
    advice = "exists: pass --force to replace it, or choose another --out"
    prepare_outputs(paths, None if force else advice)
