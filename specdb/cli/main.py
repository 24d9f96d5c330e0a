"""The `specdb` command: finds the subcommands, and turns each failure into one line and an exit code."""

import os
import pkgutil
import sys
from importlib import import_module

import click

import specdb
from specdb.cli import commands
from specdb.errors import SpecdbError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(commands.__path__):
            if module.name.rstrip("_") == cmd_name:
                return import_module(f"{commands.__name__}.{module.name}").command
        return None

    def invoke(self, ctx: click.Context) -> object:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except SpecdbError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            # The reader has what it wanted. Python would complain again when it flushes stdout at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise click.exceptions.Exit(141) from None
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from error
        except MemoryError as error:
            raise click.ClickException("out of memory. Try fewer --threads, or a lower --memory.") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise click.exceptions.Exit(130) from None


@click.group(
    "specdb", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(specdb.__version__, prog_name="specdb")
def main() -> None:
    """Keep, predict, query and search peptide MS/MS spectral libraries.

    \b
    Example:
      specdb demo
      specdb run sample.mzML --library lab.msp --fasta human.fasta --out results
    """
