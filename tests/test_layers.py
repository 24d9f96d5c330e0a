"""Imports point one way, as docs/architecture.md draws it."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "specdb"

# From the bottom up. A package may import itself, and those of an earlier layer.
LAYERS = [
    {"errors", "limits", "version"},
    {"system"},
    {"arrays"},
    {"chem"},
    {"store", "formats"},
    {"spectra", "predict", "decoys", "assays", "report"},
    {"search", "results"},
    {"confidence"},
    {"consensus", "alignment"},
    {"workflow"},
    {"query"},
    {"api"},
    {"library"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imported(source):
    """The packages and modules directly under specdb that a source imports, at any depth of its code."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                dotted = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else f"{alias.name}."
                top, name, *_ = dotted.split(".")
                if top == "specdb":
                    yield name if name in HEIGHT else "__init__"


def test_every_form_of_import_is_seen():
    source = "import os, specdb, specdb.cli.main\nfrom specdb import store, run\ndef f():\n from specdb.chem.a import b"
    assert list(imported(source)) == ["__init__", "cli", "store", "__init__", "chem"]


def test_imports_point_down():
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE)
        own = place.parts[0].removesuffix(".py")
        assert own in HEIGHT, f"give {own} a layer"
        names = imported(path.read_text(encoding="utf-8"))
        upward |= {(place.as_posix(), name) for name in names if name != own and HEIGHT[name] >= HEIGHT[own]}
    assert not upward


def modules_named(source, known):
    """The package's modules that a source imports, in functions and for type checking too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in known)
        elif isinstance(node, ast.ImportFrom) and node.module in known:
            yield from (inner if (inner := f"{node.module}.{a.name}") in known else node.module for a in node.names)


def circle_in(sources):
    graph = {name: set(modules_named(source, sources)) - {name} for name, source in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_a_circle_is_seen_through_a_function_and_through_type_checking():
    sources = {"p": "", "p.a": "def f():\n from p import b", "p.b": "if TYPE_CHECKING:\n from p.a import f"}
    assert set(circle_in(sources)) == {"p.a", "p.b"}


def test_no_modules_import_each_other():
    names = {path: path.relative_to(PACKAGE.parent).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    sources = {".".join(parts).removesuffix(".__init__"): path.read_text("utf-8") for path, parts in names.items()}
    assert circle_in(sources) is None


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from specdb.cli.main import main; main(['--help'], standalone_mode=False);"
        "print({'numpy', 'pyarrow', 'duckdb', 'numba', 'sklearn', 'matplotlib', 'flask'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Commands:" in done.stdout
    assert done.stdout.splitlines()[-1] == "set()"
