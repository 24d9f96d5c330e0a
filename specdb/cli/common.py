"""What every command shares: its resource and verbosity flags, and where its messages go."""

import copy
import functools
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from specdb.system import progress, resources

Decorator = Callable[[Any], Any]

# The API checks paths, so that a missing file reads the same from Python and from the shell.
PATH = click.Path(path_type=Path, readable=False)

force_option = click.option("--force", is_flag=True, help="Replace output that exists.")


def named_pairs(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for name, equals, value in (text.partition("=") for text in given):
        if not (name and equals) or name in pairs:
            raise click.BadParameter(f'write {option.metavar}, and each name once, not "{name}{equals}{value}".')
        pairs[name] = value
    return pairs


attach_option = click.option(
    "--attach", metavar="NAME=PATH", multiple=True, callback=named_pairs,
    help="Let the SQL read a run, a search's output folder, a FASTA, CSV, TSV or Parquet file, or another library.",
)  # fmt: skip


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up late because a progress bar redirects it, to print above itself.
        print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


class Command(click.Command):
    """Warns when a flag of one value is given two. The last counts, as scripts that override a default rely on."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        params = [copy.copy(param) for param in self.params]
        single = [param for param in params if isinstance(param, click.Option) and not param.multiple]
        for option in single:
            option.multiple = True
        given, _, _ = click.Command(self.name, params=params).make_parser(ctx).parse_args(list(args))
        for option in () if ctx.resilient_parsing else single:
            values = given.get(option.name or "")
            if isinstance(values, list) and len(distinct := list(dict.fromkeys(values))) > 1:
                flags = " and ".join([option.opts[-1], *option.secondary_opts])
                kept = "" if option.is_flag else f', "{values[-1]}"'
                click.echo(
                    f"Warning: {flags} got {len(distinct)} different values. Only the last counts{kept}.", err=True
                )
        return super().parse_args(ctx, args)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def subcommand(name: str, kind: type[Command] = Command) -> Callable[[Callable[..., None]], click.Command]:
    """`click.command`, with `--threads`, `--memory` and `--quiet`."""

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def run(*, threads: int | None, memory: str | None, quiet: bool, **arguments: Any) -> None:
            resources.configure(threads=threads, memory=memory)
            _route_messages(quiet)
            function(**arguments)

        command = click.command(name, cls=kind)(run)
        command.params += [
            click.Option(["--threads"], type=click.IntRange(min=1), help="Threads to use.  [default: every core]"),
            click.Option(["--memory"], metavar="SIZE", help="Memory to aim for, such as 4GB."),
            click.Option(["-q", "--quiet"], is_flag=True, help="Print only data, warnings and errors."),
        ]
        return command

    return decorate


def _route_messages(quiet: bool) -> None:
    progress.log.logger.handlers = [_Stderr()]
    progress.log.setLevel(logging.WARNING if quiet else logging.INFO)
    progress.show_bars(None)
    if sys.stderr.isatty() and not quiet:
        from rich.console import Console
        from rich.progress import Progress

        # Lines that Rich breaks cannot be copied whole.
        console = Console(stderr=True, soft_wrap=True)
        progress.show_bars(Progress(console=console, transient=True, redirect_stdout=False))


def silence() -> None:
    """Drop the messages and the new bars of threads that outlive the command."""
    progress.log.logger.handlers = [logging.NullHandler()]
    progress.show_bars(None)
