"""The interactive shell. It keeps one cursor, so temporary tables and variables last until it ends."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click
import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError, check_choice
from specdb.query import output
from specdb.query.reference import reference
from specdb.query.session import Session
from specdb.query.statements import words_of
from specdb.system import stopping

_HELP = """End a statement with a semicolon. Ctrl-C stops a query, and Ctrl-D leaves.
.tables          the tables, with what you attached
.schema [NAME]   the reference, or one table or macro of it
.format FORMAT   table (the first 100 rows), csv, tsv or json
.quit"""
_SHOWN = 100
_HISTORY_LINES = 2000
_TABLES = """
    SELECT concat(nullif(schema_name, 'main') || '.', view_name) AS name, comment FROM duckdb_views()
    WHERE NOT internal AND view_name[1] <> '_' AND database_name = 'memory' ORDER BY name
"""
_NAMES = f"""
    SELECT name FROM ({_TABLES}) UNION SELECT column_name FROM duckdb_columns() WHERE comment IS NOT NULL
    UNION SELECT function_name FROM duckdb_functions() WHERE NOT internal AND comment IS NOT NULL ORDER BY 1
"""


def run_shell(session: Session, form: str) -> None:
    print(f"{session.snapshot.path}, read-only. Type .help for help.", file=sys.stderr)
    with session.cursor() as cursor, _line_editing(cursor):
        for entry in _entries():
            try:
                match entry.rstrip(";").split() if entry.startswith(".") else None:
                    case None:
                        _show(session, cursor, entry, form)
                    case [".quit" | ".exit"]:
                        return
                    case [".tables"]:
                        _show(session, cursor, _TABLES, form)
                    case [".schema", *names]:
                        click.echo(reference(*names[:1]), nl=False)
                    case [".format", name]:
                        check_choice("format", name, ("table", "csv", "tsv", "json"))
                        form = name
                    case _:
                        click.echo(_HELP)
            except SpecdbError as error:
                print(f"Error: {error}", file=sys.stderr)
            except KeyboardInterrupt:
                stopping.check()
                print("Interrupted.", file=sys.stderr)


def _entries() -> Iterator[str]:
    """Each dot command, and each statement once its semicolon has come."""
    text = ""
    while True:
        try:
            text = (text + input("   ...> " if text else "specdb> ") + "\n").lstrip()
        except KeyboardInterrupt:
            stopping.check()
            print()
            text = ""
        except EOFError:
            print()
            yield from filter(None, [text.strip()])
            return
        if text.startswith(".") or words_of(text.encode(errors="replace").decode())[-1:] == [";"]:
            yield text.strip()
            text = ""


def _show(session: Session, cursor: duckdb.DuckDBPyConnection, sql: str, form: str) -> None:
    sys.stdout.flush()
    with session.stream(sql, cursor=cursor) as reader:
        if form != "table":
            output.write(reader, sys.stdout.buffer, form)
        else:
            first = next(reader, None)
            shown = [] if first is None else [first[:_SHOWN]]
            output.write(pa.RecordBatchReader.from_batches(reader.schema, shown), sys.stdout.buffer, form)
            if first is not None and len(first) > _SHOWN:
                sys.stdout.buffer.write(b"More rows follow. `.format csv` shows them all.\n")
    sys.stdout.buffer.flush()


@contextmanager
def _line_editing(cursor: duckdb.DuckDBPyConnection) -> Iterator[None]:
    """History across sessions, and Tab for names. Windows has no readline, and its console keeps a history itself."""
    if sys.platform == "win32":
        yield
        return
    try:
        import readline
    except ImportError:
        yield
        return
    names = [name for (name,) in cursor.sql(_NAMES).fetchall()]
    readline.set_completer(lambda start, n: [*(name for name in names if name.startswith(start)), None][n])
    readline.parse_and_bind("bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete")
    history = Path(click.get_app_dir("specdb")) / "sql_history"
    with suppress(OSError):
        readline.read_history_file(history)
    try:
        yield
    finally:
        with suppress(OSError):  # a home folder that cannot be written is no reason to fail
            history.parent.mkdir(parents=True, exist_ok=True)
            readline.set_history_length(_HISTORY_LINES)
            readline.write_history_file(history)
