"""The lines under a FASTA header: which are sequence, and which are text that only happens to be made of letters."""

import re
from itertools import pairwise
from typing import NamedTuple

from specdb.chem.masses import STOP

COMMENT = re.compile(r"^[ \t]*[;#].*", re.MULTILINE)
_POSITION = re.compile(r"^\d+[.:]?(?=\s|$)|^\d+(?=[A-Za-z]{10})|(?<=\s)\d+(?=\s|$)|(?<=[A-Za-z]{10})\d+$")
_NOT_RESIDUE = re.compile(r"[^A-Za-z*\s.-]")
_SIGN_OF_TEXT = re.compile(r"[\s\d|_=:/,]")
_RARE_LETTER = re.compile(r"[BJOUZ]", re.IGNORECASE)  # in few proteins, and in most phrases
_RUN_OF_RESIDUES = re.compile(r"[A-Z]{15}|[a-z]{25}")
_USUAL_LETTERS = b"ACDEFGHIKLMNPQRSTVWXY"
_LONGEST_WORD = 24
_AS_STORED = str.maketrans({".": STOP, "-": None})  # translators mark a stop with either sign; a dash is a gap


class LineError(ValueError):
    """A line that makes its entry unreadable. `offset` counts lines from the header."""

    def __init__(self, cause: str, offset: int, fix: str | None = None) -> None:
        self.cause, self.offset, self.fix = cause, offset, fix


class Body(NamedTuple):
    sequence: str  # in upper case, with each inner stop in its place
    left_out: list[tuple[int, str]]  # the lines of text, with their offsets from the header


def read_body(text: str, name: str) -> Body:
    """Text above or below a sequence is left out. Text within one is refused, since it may be a header with no ">"."""
    letters = text.replace("\n", "").rstrip(STOP)
    if not letters.encode().translate(None, _USUAL_LETTERS):
        return Body(letters, [])
    lines = [line.strip() for line in COMMENT.sub("", text).split("\n")]
    has_capitals = any(map(str.isupper, lines))
    parts: list[str] = []
    left_out: list[tuple[int, str]] = []
    below = None
    for offset, (line, following) in enumerate(pairwise([*lines, ""]), 1):
        if not (letters := _POSITION.sub("", line).strip()):
            continue
        odd = _NOT_RESIDUE.search(letters)
        if odd and (_RUN_OF_RESIDUES.search(letters) or not _SIGN_OF_TEXT.search(letters)) and not _is_title(letters):
            raise LineError(f"{odd[0]!r} in the sequence of {name} is not a residue", offset)
        # A sequence's lines are of one length but for the last, so a word such as ALBUMIN stands out.
        is_word = len(line) < min(len(following), _LONGEST_WORD) and _RARE_LETTER.search(line)
        if odd or is_word or _is_text(letters, is_first=not parts, has_capitals=has_capitals):
            left_out.append((offset, line))
            below = below or (left_out[-1] if parts else None)
        elif below:
            cause = f"{below[1][:40]!r}, within the sequence of {name}, is not a sequence"
            raise LineError(cause, below[0], 'If it names the next protein, put ">" before it. Otherwise remove it.')
        else:
            parts += letters.split()
    return Body("".join(parts).translate(_AS_STORED).upper().rstrip(STOP), left_out)


def _is_title(line: str) -> bool:
    return " " in line and not (line.isupper() or line.islower())


def _is_text(line: str, *, is_first: bool, has_capitals: bool) -> bool:
    """For a line of letters. A sequence may be in blocks of one length, and masked parts of it in lower case."""
    *blocks, last = line.split()
    width = len(blocks[0]) if blocks else len(last)
    if max(map(len, [*blocks, last])) > _LONGEST_WORD:
        return False
    widths = (1, 5, 10) if line.isupper() or line.islower() else (10,)
    if width in widths and {*map(len, blocks)} == {width} and len(last) <= width and not line.istitle():
        return False
    is_phrase = bool(_RARE_LETTER.search(line))
    if line.isupper():
        return bool(blocks) and is_phrase
    if line.islower():
        return (bool(blocks) and (is_phrase or has_capitals)) or (is_phrase and has_capitals)
    return bool(blocks) or is_phrase or (is_first and line.istitle())
