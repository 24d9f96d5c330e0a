"""The public surface, a fact a line. To accept additions into surface.txt:

    SPECDB_ACCEPT=1 pytest tests/compatibility/test_surface.py

That never removes a line: a released fact stays true.
"""

import dataclasses
import inspect
import json
import random
import re
import shutil
import typing

import click
import pyarrow.parquet as pq
from click.testing import CliRunner

import specdb
from specdb.cli.main import main
from tests.cli.parsing import COMMANDS
from tests.compatibility import samples
from tests.workflow import sample as simulated

RECORD = samples.HERE / "surface.txt"


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def current(scratch):
    sample = shutil.copytree(samples.HERE / "format-1", scratch / "sample")
    with specdb.open(sample / samples.FOLDER) as library:
        return {*python(), *commands(), *sql(library), *results(library, sample, scratch), *printed(library, scratch)}


def python():
    for name in specdb.__all__:
        thing = getattr(specdb, name)
        if inspect.isfunction(thing):
            yield from signature(name, thing)
            continue
        # Users are handed the objects of these classes, so their constructors are private.
        yield f"python {name} is a class"
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in {*dir(thing), *fields} - {*dir(Exception)}:
            if member.startswith("_") and member not in ("__enter__", "__exit__", "__len__", "__arrow_c_stream__"):
                continue
            if callable(value := getattr(thing, member, None)) and not member.startswith("_"):
                yield from signature(f"{name}.{member}", value)
            else:
                yield f"python {name}.{member} exists"


def signature(name, function):
    """A new optional argument only adds a line. A new required one changes a line."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"python {name} needs ({', '.join(needed)})"
    for place, p in enumerate(parameters, 1):
        if p.kind is p.VAR_KEYWORD:
            (options,) = typing.get_args(p.annotation)
            yield from (f"python {name} option {option}" for option in options.__annotations__)
        else:
            kind = "option" if p.kind is p.KEYWORD_ONLY else f"argument {place}"
            yield f"python {name} {kind} {p.name}" + ("" if p.default is p.empty else f" = {p.default!r}")


def commands():
    for name, command in COMMANDS.items():
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        needed = ["argument" if p in arguments else p.opts[-1] for p in command.params if p.required]
        yield f"command {name} needs ({', '.join(needed)})"
        for place, p in enumerate(arguments, 1):
            yield f"command {name} argument {place} takes {'one value' if p.nargs == 1 else 'several values'}"
        for p in (p for p in command.params if p not in arguments):
            for flag in p.opts + p.secondary_opts:
                yield f"command {name} {flag} {'is a switch' if p.is_flag else 'takes a value'}"
            if p.multiple:
                yield f"command {name} {p.opts[-1]} may be repeated"
            yield from (f"command {name} {p.opts[-1]} may be {choice}" for choice in getattr(p.type, "choices", ()))


def sql(library):
    """All that the reference lists."""
    for name, entry in re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", library.schema(), re.MULTILINE | re.DOTALL):
        if call := re.search(rf"```sql\n{name}\((.*?)\)\n```", entry, re.DOTALL):
            parameters = [" ".join(p.split()) for p in re.findall(r"\w+(?:\s+:=\s+(?:\[.*?\]|[^,]+))?", call[1])]
            yield f"macro {name} needs ({', '.join(p for p in parameters if ':=' not in p)})"
            yield from (f"macro {name} option {p}" for p in parameters if ":=" in p)
        else:
            for column in library.sql(f"DESCRIBE {name}").arrow().to_pylist():
                yield f"table {name} column {column['column_name']} {column['column_type']}"


def results(library, sample, scratch):
    """The files of a search that uses each option that adds a file or a column."""
    foreign = simulated.write_fasta(scratch / "foreign.fasta", simulated.proteins(random.Random(1), 1), "F")
    library.predict(fasta=foreign, missed_cleavages=0, charges=(2,), max_variable_mods=1)
    library.decoys()
    tolerances = {name: value for name, value in samples.SEARCH.items() if name != "score"}
    library.search(sample / samples.RUN, out=scratch / "out", open_search="100Da", entrapment=foreign, **tolerances)
    for path in (scratch / "out").iterdir():
        yield f"result {path.name} exists"
        if path.suffix == ".parquet":
            fields = [field for field in pq.read_schema(path) if not field.name.startswith("feature_")]
            yield from (f"result {path.name} column {field.name} {field.type}" for field in fields)
        elif path.suffix == ".tsv":
            header = path.read_text(encoding="utf-8").partition("\n")[0]
            yield from (f"result {path.name} column {name}" for name in header.split("\t"))


def printed(library, scratch):
    msp = simulated.write_msp(scratch / "new.msp", ["LVNELTEFAK"], random.Random(0))
    for name, *paths in (("info", library.path), ("import", scratch / "new", msp)):
        done = CliRunner().invoke(main, [name, *map(str, paths), "--json"], catch_exceptions=False)
        yield from (f"json {name} key {key}" for key in keys(json.loads(done.stdout)))


def keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (deeper := f"{path}.{key}".lstrip("."))
            yield from keys(item, deeper)


def accept(facts):
    RECORD.write_text("\n".join(sorted(recorded() | facts)) + "\n", encoding="utf-8", newline="\n")
