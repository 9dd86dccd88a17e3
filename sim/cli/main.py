"""The `sncsim` command: its subcommands, and how errors reach the user."""

import io
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from sim import __version__
from sim.core.errors import InputError, RunError
from sim.core.garbage import collect_rarely
from sim.core.progress import OnStderr, listening
from sim.experiment.signals import owning_the_process
from sim.files.inputs import tracking_inputs

# Each is a module of this folder with a click command named `command`.
COMMANDS = (
    "recommend",
    "run",
    "init",
    "info",
    "plot",
    "design",
    "verify",
    "paper",
    "export",
    "decode",
    "analyse",
    "fit",
    "schema",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"sim.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # a legacy code page cannot hold every name
        try:
            with (
                warnings.catch_warnings(),
                tracking_inputs(),
                listening(OnStderr()),
                owning_the_process(),
            ):
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except KeyboardInterrupt:
            click.echo("Interrupted. No file is half written; run it again to finish.", err=True)
            ctx.exit(1)
        except (InputError, RunError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sncsim")
def main() -> None:
    """Simulate OFDM links with low-PAPR codes and spectral nulls.

    Start with `sncsim init`, then `sncsim run quickstart.toml`.
    """
    collect_rarely()
