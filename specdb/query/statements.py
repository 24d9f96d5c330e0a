"""Which statements a read-only session runs.

DuckDB may write to any file that it may read, and it counts `WITH x AS (COPY ... TO ...) SELECT` as a SELECT. So the
words of a statement are checked as well as its type.
"""

import re
from typing import NamedTuple

import duckdb

from specdb.errors import SpecdbError

_READS = {"select", "from", "with", "values", "table", "(", "pivot", "unpivot", "describe", "desc", "show", "summarize"}
_READING_TYPES = {duckdb.StatementType.SELECT, duckdb.StatementType.MULTI}  # a PIVOT is two statements
_OF_SESSION = re.compile(r"create (or replace )?temp(orary)? (table|view|macro|function) |(re)?set variable ")
WRITES = {"insert", "update", "delete", "merge", "truncate"}
# These run SQL that is given as text, or change what later text means.
_INDIRECT = re.compile(r"query|json_execute_serialized_sql|\w+_grammar_extension|\w+_external_resource\w*")
_NAME = r'(?:"(?:[^"]|"")+"|\'[^\']+\'|\w+)'
_TEMPORARY = re.compile(
    r"(?:(?P<drop>drop)|create (?:or replace )?temp(?:orary)?) (?P<kind>table|view|macro|function)(?(drop)(?: table)?)"
    rf" (?P<optional>if (?:not )?exists )?(?:temp \. )?(?:main \. )?(?P<name>{_NAME})(?(drop)(?: ;)?$|(?: [^.]|$))"
)


class Temporary(NamedTuple):
    """What a CREATE TEMP or a DROP is about."""

    kind: str  # table, view or macro
    name: str  # in small letters
    is_dropped: bool
    is_optional: bool  # IF EXISTS, or IF NOT EXISTS


def checked(connection: duckdb.DuckDBPyConnection, text: str) -> list[duckdb.Statement]:
    """The statements of a text, if all of them only read, or make or drop temporary objects.

    Only `Temporaries` may run a DROP, since it keeps it to temporary objects.
    """
    statements = connection.extract_statements(text)
    if not statements:
        raise SpecdbError("the query is empty.")
    refuse_hidden_writes(words_of(text))
    for statement in statements:
        if not temporary_in(statement):
            _check(connection, statement)
    return statements


def temporary_in(statement: duckdb.Statement) -> Temporary | None:
    if statement.type == duckdb.StatementType.SELECT:
        return None
    if not (match := _TEMPORARY.match(" ".join(words_of(statement.query)))):
        return None
    name = match["name"][1:-1].replace('""', '"') if match["name"][0] in "\"'" else match["name"]
    return Temporary(match["kind"].replace("function", "macro"), name, bool(match["drop"]), bool(match["optional"]))


def replacing(statement: duckdb.Statement) -> str:
    """A CREATE as CREATE OR REPLACE."""
    if words_of(statement.query)[1] == "or":
        return statement.query
    start = next(start for start, kind in duckdb.tokenize(statement.query) if kind != duckdb.token_type.comment)
    return "CREATE OR REPLACE" + statement.query.encode()[start + len("CREATE") :].decode()


def words_of(text: str) -> list[str]:
    """DuckDB's tokens in small letters, with their quotes and without the comments."""
    data = text.encode()  # the tokens' places count bytes
    tokens = duckdb.tokenize(text)
    ends = [start for start, _ in tokens[1:]] + [len(data)]
    return [
        data[start:end].decode(errors="replace").strip().lower()
        for (start, kind), end in zip(tokens, ends, strict=False)
        if kind != duckdb.token_type.comment
    ]


def _check(connection: duckdb.DuckDBPyConnection, statement: duckdb.Statement) -> None:
    words = words_of(statement.query)
    if statement.type == duckdb.StatementType.EXPLAIN:  # with ANALYZE, it runs what it explains
        has_options = words[1] == "(" and words[2] not in _READS
        start = words.index(")") + 1 if has_options else 1 + (words[1] in ("analyze", "analyse"))
        for explained in connection.extract_statements(" ".join(words[start:])):
            _check(connection, explained)
    elif not ((words[0] in _READS and statement.type in _READING_TYPES) or _OF_SESSION.match(" ".join(words))):
        raise refusal(words[0].upper())


def refuse_hidden_writes(words: list[str]) -> None:
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word in WRITES and before in ("(", ")") and re.match(r'["\w]', after):
            raise refusal(word.upper())
        if word == "copy":
            raise refusal("COPY", 'Write a result with --out. Put a column of that name in double quotes: "copy".')
        if after.startswith("(") and _INDIRECT.fullmatch(word.strip("\"'")):
            raise refusal(f"{word}()", "Write the query out.")


def refusal(
    what: str, fix: str = "It takes queries, CREATE TEMP and SET VARIABLE. To edit, use --write."
) -> SpecdbError:
    return SpecdbError(f"SQL is read-only here, and cannot run this {what[:40]}. {fix}")
