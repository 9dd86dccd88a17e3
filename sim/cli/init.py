"""`sncsim init`."""

import re
from pathlib import Path

import click

import sim
from sim.cli.options import print_table
from sim.core.errors import choice
from sim.files.output import prepare_outputs, write_files


def examples() -> dict[str, Path]:
    """The example configs. A wheel has configs/ inside the package, a checkout beside it."""
    package = Path(sim.__file__).parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@click.command()
@click.argument("example", default="quickstart")
@click.option("--list", "listing", is_flag=True, help="List the examples and their questions.")
def command(example: str, listing: bool) -> None:
    """Write a commented example config to EXAMPLE.toml."""
    known = examples()
    if listing:
        questions = (
            path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in known.values()
        )
        print_table(
            [["Example", "Question"], *map(list, zip(known, questions, strict=True))], (0, 1)
        )
        return
    source = known[choice("example", example.removesuffix(".toml"), known)]
    text = source.read_text("utf-8")
    classes = re.findall(r'^source = "(.+\.py):', text, re.MULTILINE)
    files = {Path(name): source.with_name(name).read_bytes() for name in (source.name, *classes)}
    new = {path: content for path, content in files.items() if not _holds(path, content)}
    prepare_outputs(new, "exists and differs from the example: rename or delete it first")
    write_files(new)
    step = "run" if "[[scheme]]" in text else "recommend"
    click.echo(f"Wrote {' and '.join(map(str, files))}. Next: sncsim {step} {source.name}")


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content
