"""The commands, and command lines parsed without being run."""

import shlex

import click

from specdb.cli.main import main

ROOT = click.Context(main, info_name="specdb")
COMMANDS = {name: main.get_command(ROOT, name) for name in main.list_commands(ROOT)}


def flags_of(command):
    options = [param for param in command.params if isinstance(param, click.Option)]
    return {"--help", *(flag for option in options for flag in option.opts + option.secondary_opts)}


def words_of(line):
    """A shell line's words, without its comment and its redirection."""
    words = shlex.split(line, comments=True)
    return words[: next((i for i, word in enumerate(words) if word in ("<", ">", "|")), None)]


def parse(line):
    """Raises click's error if the line is not a valid call."""
    program, name, *arguments = words_of(line)
    assert program == "specdb"
    return COMMANDS[name].make_context(name, arguments, parent=ROOT)
