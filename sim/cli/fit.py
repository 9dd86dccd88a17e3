"""`sncsim fit`."""

from pathlib import Path

import click

from sim.cli.decode import format_option, rate_option
from sim.cli.options import PATH, json_option, print_json
from sim.core.errors import InputError


@click.command()
@click.argument("input_file", type=PATH, metavar="INPUT")
@click.argument("output_file", type=PATH, metavar="OUTPUT")
@format_option
@rate_option
@click.option("--save", type=PATH, metavar="FILE", help="Write the model here, as JSON.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw AM/AM, AM/PM and the spectra here.")
@click.option("--force", is_flag=True, help="Replace a saved model that exists.")
@json_option
def command(
    input_file: Path,
    output_file: Path,
    kind: str | None,
    sample_rate: str | None,
    save: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fit an amplifier's model to two recordings.

    INPUT and OUTPUT are recorded before and after it. They may differ in length, delay and gain.
    """
    from sim.files.output import prepare_outputs, write_file
    from sim.link.amplifiers.fitting.fit import fit_model, open_captures

    if force and not save:
        raise InputError("--force does nothing without --save: remove it")
    if save and plot and save.resolve() == plot.resolve():
        raise InputError(f"--save and --plot both name {save}: give each its own file")
    with open_captures(input_file, output_file, kind, sample_rate) as (x, y):
        rate = x.rate or y.rate
        if save:
            if not rate:
                raise InputError("a saved model needs the captures' rate: pass --sample-rate HZ")
            prepare_outputs([save], None if force else "exists: pass --force to replace it")
        if plot:
            from sim.report.style import check_figure_path

            check_figure_path(plot)
        fit = fit_model(x, y, rate)
    if save:
        write_file(save, fit.model.as_text())
    if plot:
        from sim.report.fit_figure import fit_figure
        from sim.report.style import save_figure

        save_figure(lambda: fit_figure(fit, f"{input_file.name} to {output_file.name}"), plot)
    found = fit.figures()
    if as_json:
        print_json(found)
        return
    scale, unit = (rate / 1e6, "MHz") if rate else (1, "of the sample rate")
    low, high = (edge * scale for edge in fit.model.band)
    click.echo(
        f"{found['samples']} samples in common were used. The output is "
        f"{found['delay_samples']:z.3f} samples late, with {found['gain_db']:z.2f} dB of gain.\n"
        f"NMSE on samples that the fit did not see:\n"
        f"  {found['nmse_db']:6.1f} dB for the model, which has {found['terms']} terms\n"
        f"  {found['memoryless_nmse_db']:6.1f} dB for a memoryless table\n"
        f"The model holds from {low:.4g} to {high:.4g} {unit}, and down to an input back-off of "
        f"{found['input_backoff_db']:.1f} dB.\n"
        "Back-offs count from the highest input and output that were captured."
    )
    click.echo(
        f"Wrote {plot}" if plot else "Pass --plot FILE to draw AM/AM, AM/PM and the spectra."
    )
    if save:
        click.echo(f'Wrote {save}. Give it as file in an [amplifier] with type = "captured".')
    else:
        click.echo("Pass --save FILE to keep the model for a config.")
