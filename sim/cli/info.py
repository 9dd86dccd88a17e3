"""`sncsim info`."""

from pathlib import Path

import click

from sim.cli.options import (
    PATH,
    guard_json,
    json_option,
    parsed,
    print_json,
    print_table,
    set_option,
)

_COLUMNS = {
    "active_tones": ("Tones", "d"),
    "bits": ("Bits per symbol", ".5g"),
    "rate": ("Bits per tone", ".3f"),
    "paper_rate": ("Paper's rate", ".4f"),
    "min_distance": ("Distance", ".3f"),
    "min_hamming_distance": ("Hamming distance", "d"),
    "papr_bound": ("PAPR bound", ".3g"),
    "papr_bound_db": ("PAPR bound (dB)", ".2f"),
    "tight_papr_bound": ("Tighter bound", ".3g"),
    "added_energy_db": ("Added energy (dB)", ".2f"),
    "distorted_share": ("Share distorted", ".2g"),
}


@click.command()
@click.argument("config", type=PATH)
@set_option
@json_option
def command(config: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Check a config and describe its schemes, without simulating."""
    from sim.experiment.config import load_experiment
    from sim.experiment.frontier_search import study_of
    from sim.experiment.result_tables import describe
    from sim.experiment.sweeps import place_columns
    from sim.experiment.tasks import scheme_tasks
    from sim.files.inputs import tracking_inputs
    from sim.report.summary import number

    guard_json(as_json)
    with tracking_inputs() as inputs:
        experiment = load_experiment(config, parsed(settings))
    files = [{"path": str(path), "found": found} for path, found in inputs.items() if found]
    schemes = []
    keys = [sweep.key for sweep in experiment.sweeps]
    for place, case in experiment.cases:
        if None in place.values():  # the linear reference of a back-off sweep
            continue
        for scheme in case.schemes:
            row = describe(case, scheme) | place_columns(place)
            schemes.append(row)
            if row.get("decodable", True):
                scheme_tasks(case, scheme)  # refuses what `run` would
            else:
                click.echo(
                    f"Warning: scheme {scheme.name!r} is too large to decode, at about "
                    f"{row['decode_seconds']:.2g} s a word. PAPR runs work; [ber] is refused",
                    err=True,
                )
    if experiment.cases[0][1].frontier:
        study_of(experiment.cases)  # refuses what `run` would
    if as_json:
        print_json({"schemes": schemes, "config": experiment.as_config(), "files": files})
        return

    grid = experiment.cases[0][1].grid
    click.echo(f"FFT {grid.fft_size}, prefix {grid.cyclic_prefix}, allowed tones {grid.tones}\n")
    lines: dict[tuple[str, ...], list] = {}
    columns = {key: look for key, look in _COLUMNS.items() if any(key in row for row in schemes)}
    for row in schemes:
        figures = (number(row.get(key), form) for key, (_, form) in columns.items())
        lines.setdefault((row["name"], *figures), []).append(row)
    cells = [["Scheme", *(title for title, _ in columns.values())], *map(list, lines)]
    if keys:
        values = (", ".join(str(row["sweep_value"]) for row in rows) for rows in lines.values())
        cells = [
            [*line, text] for line, text in zip(cells, ["; ".join(keys), *values], strict=True)
        ]
    print_table(cells)
    click.echo()
    for row, *_ in lines.values():
        made = f": {row['construction']}" if "construction" in row else ""
        fec = ", with {fec} FEC: {fec_bits} bits at rate {fec_rate:.3f} in {fec_symbols} symbol(s)"
        fec = fec.format(**row) if "fec" in row else ""
        click.echo(f"{row['name']}{made} on tones {row['tones']}{fec}")
    if files:
        click.echo()
    for file in files:
        click.echo("\n  ".join([f"Read {file['path']}:", *file["found"].split("; ")]))
