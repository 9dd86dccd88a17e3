"""`sncsim analyse`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sim.cli.decode import carrier_option, format_option, rate_option
from sim.cli.options import PATH, first_case, guard_json, json_option, print_json
from sim.core.errors import InputError

if TYPE_CHECKING:
    from sim.exchange.compliance import Compliance


@click.command()
@click.argument("file", type=PATH, metavar="RECORDING")
@format_option
@rate_option
@click.option("--config", type=PATH, help="Measure the ACLR, and the margins to its [limits].")
@carrier_option
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the CCDF and the spectrum here.")
@json_option
def command(
    file: Path,
    kind: str | None,
    sample_rate: str | None,
    config: Path | None,
    carrier_offset: str | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure any recording's power statistics and spectrum."""
    from sim.exchange.analysis import analyse_recording
    from sim.exchange.compliance import compliance
    from sim.files.frequencies import hertz
    from sim.files.recordings.formats import open_recording

    if carrier_offset is not None and not config:
        raise InputError("--carrier-offset does nothing without --config: add one, or remove it")
    offset_hz = 0.0 if carrier_offset is None else hertz("--carrier-offset", carrier_offset)
    guard_json(as_json)
    case = first_case(config, (), for_recording=True) if config else None
    with open_recording(file, kind, sample_rate) as recording:
        found = analyse_recording(recording)
        against = case and compliance(recording, case, offset_hz)
    if plot:
        from sim.report.recording_figure import recording_figure
        from sim.report.style import save_figure

        save_figure(lambda: recording_figure(found, file.name), plot)
    if as_json:
        print_json({**found, **(against or {})})
        return
    rate, share = found["sample_rate_hz"], found["occupied_share"]
    click.echo(f"{found['samples']} samples" + (f" at {rate:.10g} Hz" if rate else ""))
    click.echo(f"Mean power: {found['mean_power_db']:.2f} dB, against a magnitude of 1")
    click.echo(f"PAPR: {found['papr_db']:.2f} dB, the highest sample over the mean")
    for rare in (1e-1, 1e-2, 1e-3, 1e-4):
        if rare * found["samples"] >= 10:
            level = next(row["power_db"] for row in found["power"] if row["ccdf"] <= rare)
            click.echo(f"  {100 * rare:g}% of samples are over {level:.1f} dB")
    click.echo(f"Cubic metric: {found['cubic_metric_db']:.2f} dB")
    width = f"{share * rate:.4g} Hz" if rate else f"{share:.3f} of the sample rate"
    click.echo(f"99% of the power is within {width}")
    if share > 0.3:
        click.echo(
            "The sample rate is under 4 times that bandwidth, so some peaks fall between samples."
        )
    if against:
        _print_limits(against)
    click.echo(f"Wrote {plot}" if plot else "Pass --plot FILE to draw the CCDF and the spectrum.")


def _print_limits(found: "Compliance") -> None:
    if found["aclr_db"] is None:
        click.echo("ACLR: not measured, as the recording does not span the adjacent channels")
    else:
        click.echo(f"ACLR: {found['aclr_db']:.2f} dB")
    for row in found["limits"]:
        verdict = "met" if row["margin_db"] >= 0 else "broken"
        click.echo(
            f"Limit {verdict} by {abs(row['margin_db']):.2f} dB: {row['limit']} is "
            f"{row['least_db']:g} dB, and the recording has {row['measured_db']:.2f} dB"
        )
    for reason in found["not_measured"]:
        click.echo(f"Not measured: {reason}")
