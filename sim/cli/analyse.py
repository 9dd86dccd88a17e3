"""`sncsim analyse`."""

from pathlib import Path

import click

from sim.cli.decode import format_option, rate_option
from sim.cli.options import PATH, json_option, print_json


@click.command()
@click.argument("file", type=PATH, metavar="RECORDING")
@format_option
@rate_option
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the CCDF and the spectrum here.")
@json_option
def command(
    file: Path, kind: str | None, sample_rate: str | None, plot: Path | None, as_json: bool
) -> None:
    """Measure any recording's power statistics and spectrum."""
    from sim.exchange.analysis import analyse_recording
    from sim.files.recordings.formats import open_recording

    with open_recording(file, kind, sample_rate) as recording:
        found = analyse_recording(recording)
    if plot:
        from sim.report.recording_figure import recording_figure
        from sim.report.style import save_figure

        save_figure(lambda: recording_figure(found, file.name), plot)
    if as_json:
        print_json(found)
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
        click.echo("At under 4 samples for each hertz of that, peaks between samples are missed.")
    click.echo(f"Wrote {plot}" if plot else "Pass --plot FILE to draw the CCDF and the spectrum.")
