"""What every command shares: its resource and verbosity flags, and where its messages go."""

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


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up late because a progress bar redirects it, to print above itself.
        print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def subcommand(name: str) -> Callable[[Callable[..., None]], click.Command]:
    """`click.command`, with `--threads`, `--memory` and `--quiet`."""

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def run(*, threads: int | None, memory: str | None, quiet: bool, **arguments: Any) -> None:
            resources.configure(threads=threads, memory=memory)
            _route_messages(quiet)
            function(**arguments)

        command = click.command(name)(run)
        command.params += [
            click.Option(["--threads"], type=click.IntRange(min=1), help="Threads to use.  [default: every core]"),
            click.Option(["--memory"], metavar="SIZE", help="Memory to aim for, such as 4GB."),
            click.Option(["-q", "--quiet"], is_flag=True, help="Print only data, warnings and errors."),
        ]
        return command

    return decorate


def _route_messages(quiet: bool) -> None:
    progress.log.handlers = [_Stderr()]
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
    progress.log.handlers = [logging.NullHandler()]
    progress.show_bars(None)
