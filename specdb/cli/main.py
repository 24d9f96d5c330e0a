"""The `specdb` command: finds the subcommands, and turns each failure into one line and an exit code."""

import difflib
import io
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import click

import specdb
from specdb.cli import commands
from specdb.cli.common import silence
from specdb.errors import SpecdbError
from specdb.system import stopping

_MODULES = {
    module.name.rstrip("_").replace("_", "-"): module.name for module in pkgutil.iter_modules(commands.__path__)
}


class _Misuse(click.ClickException):
    exit_code = 2


@contextmanager
def _one_line_failures() -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        cause = " ".join(error.format_message().split())
        stop = "" if cause.endswith((".", "?", "?)")) else "."
        raise _Misuse(f"{cause}{stop} See `{error.ctx.command_path if error.ctx else 'specdb'} --help`.") from error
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


@contextmanager
def _clean_interrupt() -> Iterator[None]:
    """DuckDB, Arrow and Numba each turn a KeyboardInterrupt into an error of their own, so watch the signal itself."""
    with stopping.watching() as received:
        try:
            yield
        except (KeyboardInterrupt, Exception) as error:
            if not (received or isinstance(error, KeyboardInterrupt)):
                raise
            silence()
            with suppress(OSError):  # the terminal may be gone
                click.echo("Interrupted.", err=True)
            raise click.exceptions.Exit(128 + (received or [signal.SIGINT])[-1]) from None


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _MODULES:
            return import_module(f"{commands.__name__}.{_MODULES[cmd_name]}").command
        if not ctx.resilient_parsing and (close := difflib.get_close_matches(cmd_name, _MODULES, n=1)):
            ctx.fail(f"No such command '{cmd_name}'. Did you mean '{close[0]}'?")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Click would cut each summary off at the end of its line."""
        found = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        with formatter.section("Commands"):
            formatter.write_dl([(name, command.get_short_help_str(200)) for name, command in found.items() if command])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # A Windows pipe or an ASCII locale cannot hold every character of a name.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")
        with _one_line_failures():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        # Dask logs a traceback for a lost scheduler, which has its one line like any failure.
        logging.getLogger("distributed.client").disabled = True
        with _clean_interrupt(), _one_line_failures():
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result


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
