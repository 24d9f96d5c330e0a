"""What the manual names exists."""

import re
import runpy

import pytest

import specdb
from specdb import limits
from tests.cli.parsing import COMMANDS, flags_of, parse
from tests.docs.pages import PAGES, ROOT, anchors, blocks, links, shell_lines, tokens

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def code_of(page):
    """Each span of code, and each line of a shell block."""
    lines = [line for language, code in blocks(page) if language in ("sh", "") for line in shell_lines(code)]
    return lines + [token.content for token in tokens(page) if token.type == "code_inline"]


def flags_in(code):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", code))


@each_page
def test_links_resolve(page):
    broken = []
    for link in links(page):
        if not link.startswith("https://"):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert not broken


@each_page
def test_commands_flags_and_scripts_exist(page):
    known = set().union(*map(flags_of, COMMANDS.values()))
    for script in re.findall(r"\b(?:benchmarks|scripts)/[\w/]+\.py", page.read_text(encoding="utf-8")):
        known |= flags_in((ROOT / script).read_text(encoding="utf-8"))
    for code in code_of(page):
        if match := re.match(r"specdb ([a-z][a-z-]*)", code):
            assert flags_in(code) <= flags_of(COMMANDS[match[1]]), code
        elif code.startswith(("--", "python benchmarks/", "python scripts/")) or code.partition(" ")[0] in COMMANDS:
            assert flags_in(code) <= known, code
        elif re.fullmatch(r"(specdb|tests|sql|schema)/[\w/.]+", code):
            assert (ROOT / code).exists(), code


@each_page
def test_whole_command_lines_parse(page):
    for language, code in blocks(page):
        for line in shell_lines(code) if language in ("sh", "") else ():
            # Brackets mark a synopsis, and a settings file is read as it is parsed.
            if line.startswith("specdb ") and "[--" not in line and "--settings" not in line:
                parse(line)


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")} <= set(links(ROOT / "README.md"))


def test_the_references_are_current():
    for page, text in runpy.run_path(str(ROOT / "scripts/write_reference.py"))["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "Run: python scripts/write_reference.py"


def test_the_references_are_complete():
    commands = ROOT / "docs/commands.md"
    assert COMMANDS.keys() <= anchors(commands)
    flags = flags_in(" ".join(flag for command in COMMANDS.values() for flag in flags_of(command)))
    assert flags <= flags_in(commands.read_text(encoding="utf-8"))
    names = [*specdb.__all__, *(name for name in dir(specdb.Library) if not name.startswith("_"))]
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"^#+ (\w+\.)?{name}$", api, re.MULTILINE)] == []


def test_the_stated_limits_are_the_real_ones():
    rows = re.findall(r"\| ([\d,]+) \| `(\w+)` \|", (ROOT / "docs/limits.md").read_text(encoding="utf-8"))
    stated = {name: int(value.replace(",", "")) for value, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}
