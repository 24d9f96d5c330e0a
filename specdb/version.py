"""The version of specdb, and what tells two builds of one version apart."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.1.0"  # pyproject.toml states the same

PACKAGE = Path(__file__).resolve().parent
DATA = PACKAGE / "_data" if (PACKAGE / "_data").is_dir() else PACKAGE.parent  # where schema/ and sql/ lie

_TEXT = {".py", ".sql", ".tsv", ".json"}
_BINARY = {".npz"}


@cache
def code_fingerprint() -> str:
    """A hash of the package's code, SQL, tables and weights. It is the same in a checkout and in an installed wheel."""
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*")}
    for folder in ("schema", "sql"):
        files |= {f"_data/{path.relative_to(DATA).as_posix()}": path for path in (DATA / folder).rglob("*")}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        if path.suffix in _TEXT | _BINARY and "/." not in f"/{name}":  # editors and macOS leave hidden copies
            content = path.read_bytes()
            content = content.replace(b"\r\n", b"\n") if path.suffix in _TEXT else content
            digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()[:16]
