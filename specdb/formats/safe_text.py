"""Text from a file, kept from being anything but text where it is shown or written."""

import re

_BREAKS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+@-]")


def printable(text: str) -> str:
    """Text that cannot break a message's line or steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def one_line(value: object) -> str:
    """Text that cannot start a new line or cell, and that XML can hold. Unlike `printable`, it keeps all else."""
    text = str(value)
    return text if text.isprintable() else _BREAKS.sub(" ", text)


def no_formula(cell: str) -> str:
    """A cell that a spreadsheet does not run: one that starts like a formula gets an apostrophe before it."""
    return "'" + cell if _FORMULA.match(cell) else cell
