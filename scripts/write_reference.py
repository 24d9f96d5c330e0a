"""Write docs/commands.md from the commands' help, and docs/api.md from the signatures and docstrings.

    python scripts/write_reference.py

In each page, the text above the marker line is kept.
"""

import ast
import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.api.options import AssayOptions, DigestOptions, RunOptions, SearchOptions
from specdb.cli.main import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARKER = "<!-- scripts/write_reference.py writes the rest of this page. -->"
WIDTH = 120

Flag = tuple[str, str]  # as it is typed, and its help


def commands() -> Iterator[str]:
    root = click.Context(main, info_name="specdb")
    found = {name: main.get_command(root, name) for name in main.list_commands(root)}
    contexts = {name: click.Context(command, root, name) for name, command in found.items()}
    flags = {name: _flags(context) for name, context in contexts.items()}
    takers = defaultdict(list)
    for name, own in flags.items():
        for flag in own:
            takers[flag].append(name)
    groups = defaultdict(list)
    for flag, names in takers.items():
        groups[tuple(names)].append(flag)
    # A table of its own would be longer than one flag said twice.
    groups = {names: shared for names, shared in groups.items() if len(names) > 1 and len(names) * len(shared) > 3}
    titles = {
        names: "Flags of every command" if len(names) == len(found) else f"Flags of {', '.join(names)}"
        for names in sorted(groups, key=lambda names: (-len(names), names))
    }

    yield "## Commands"
    yield _table(("Command", "Does"), [(_link(name), c.get_short_help_str(200)) for name, c in found.items()])
    for name, context in contexts.items():
        about, _, example = inspect.cleandoc(context.command.help).partition("\b\nExample:\n")
        arguments = " ".join(context.command.collect_usage_pieces(context)[1:])
        yield f"### {name}"
        yield f"`{f'specdb {name} {arguments}'.strip()}`"
        for paragraph in about.strip().split("\n\n"):
            yield _block("text", paragraph[2:]) if paragraph.startswith("\b") else _prose(paragraph)
        yield _block("sh", textwrap.dedent(example))
        if own := [flag for flag in flags[name] if tuple(takers[flag]) not in groups]:
            yield _table(("Flag", "Meaning"), own)
        shared = [
            _link(title, groups[names][0][0].split()[0].strip("`") + " and others" * (len(groups[names]) > 1))
            for names, title in titles.items()
            if name in names and len(names) < len(found)
        ]
        if shared:
            yield "It also takes " + ",\n".join(shared) + "."
    yield "## Shared flags"
    for names, title in titles.items():
        yield f"### {title}"
        yield _table(("Flag", "Meaning"), groups[names])


def _flags(context: click.Context) -> list[Flag]:
    rows = []
    for option in context.command.params:
        if isinstance(option, click.Option):
            typed, meaning = option.get_help_record(context)
            if isinstance(option.type, click.Choice):
                typed = f"{option.opts[0]} NAME"
                choices = "One of " + ", ".join(f"`{choice}`" for choice in option.type.choices) + "."
                meaning = f"{choices} {meaning}"
            rows.append((f"`{typed}`", " ".join(meaning.split())))
    return rows


def api() -> Iterator[str]:
    public = {name: getattr(specdb, name) for name in specdb.__all__}
    yield "## Functions"
    for name, thing in public.items():
        if inspect.isfunction(thing):
            yield from _member(f"specdb.{name}", thing)
    for name, thing in public.items():
        if inspect.isclass(thing):
            yield f"## {name}"
            yield _prose(inspect.getdoc(thing))
            if fields := _fields(thing):
                yield _table(("Attribute", "Type", "Holds"), fields)
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_") and not hasattr(Exception, member):
                    yield from _member(f"{name}.{member}", value)
    yield "## Options"
    yield "Each is the [flag](commands.md#shared-flags) of the same name, with the same default."
    yield "A flag that may be repeated has a plural here, as in `fixed_mods`. One value stands for a sequence of one."
    seen: set[str] = set()
    rows = []
    for kind in (DigestOptions, SearchOptions, RunOptions, AssayOptions):
        own = [f"`{name}: {_type(hint)}`" for name, hint in kind.__annotations__.items() if name not in seen]
        rows.append((f"`{kind.__name__}`", "both of those, and " * (kind is RunOptions) + ", ".join(own)))
        seen.update(kind.__annotations__)
    rows.append(("`ConvertOptions`", "`DigestOptions` and `AssayOptions`"))
    yield _table(("Set", "Keywords"), rows)


def _type(hint: Any) -> str:
    return re.sub(r"\w+\.", "", hint.__name__ if hint in (str, int, float, bool) else str(hint))


def _fields(kind: type) -> list[tuple[str, ...]]:
    """A dataclass's fields, with the comment on each one's line."""
    rows = []
    for line in inspect.getsource(kind).splitlines():
        if match := re.fullmatch(r" {4}([a-z]\w*): ([^=#]+)(?:=[^#]+)?(?:# (.*))?", line):
            rows.append((f"`{match[1]}`", "`" + match[2].strip().strip('"') + "`", match[3] or ""))
    return rows


def _member(name: str, thing: Any) -> Iterator[str]:
    """The signature comes from the source, where the types still have their short names."""
    function = thing.fget if isinstance(thing, property) else getattr(thing, "func", thing)
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    node.args.args = [argument for argument in node.args.args if argument.arg not in ("self", "cls")]
    annotated = [node.args.kwarg, *node.args.args, *node.args.kwonlyargs]
    for argument in filter(None, annotated):
        argument.annotation = ast.Name(ast.unparse(argument.annotation).strip("'"))
    returns = ast.unparse(node.returns).strip("'")
    called = f"({ast.unparse(node.args)}) ->" if function is thing else ":"
    # Lines break only between arguments.
    pieces = re.split(r"(?<=,) (?=\*|\w+: )", f"{name.rpartition('.')[2]}{called} {returns}")
    lines = [pieces[0]]
    for piece in (re.sub(r"(?<=\S)=", " = ", piece, count=1) for piece in pieces[1:]):
        lines[-1:] = [f"{lines[-1]} {piece}"] if len(lines[-1] + piece) < WIDTH - 10 else [lines[-1], f"    {piece}"]
    lines[0] = re.sub(r"(?<=\S)=", " = ", lines[0])
    yield f"### {name}"
    yield _block("python", "\n".join(lines))
    yield from map(_prose, filter(None, (inspect.getdoc(function) or "").split("\n\n")))


def _prose(text: str) -> str:
    return "\n\n".join(
        textwrap.fill(" ".join(part.split()), WIDTH, break_on_hyphens=False) for part in text.split("\n\n")
    )


def _block(language: str, text: str) -> str:
    return f"```{language}\n{text.strip()}\n```"


def _link(heading: str, code: str | None = None) -> str:
    label = re.sub(r"^\S+", r"`\g<0>`", code or heading)
    return f"[{label}](#{heading.lower().replace(',', '').replace(' ', '-')})"


def _table(heads: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def pages() -> dict[Path, str]:
    """What each page should hold."""
    texts = {}
    for path, parts in ((DOCS / "commands.md", commands()), (DOCS / "api.md", api())):
        kept = path.read_text(encoding="utf-8").partition(MARKER)[0]
        texts[path] = kept + "\n\n".join([MARKER, *parts]) + "\n"
    return texts


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
