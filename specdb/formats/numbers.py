"""Single numbers as files write them. A fault is a ValueError, to which the reader adds the place."""

import math


def number(text: str) -> float:
    """A finite number, with a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", ".") if "," in text else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"cannot read {text[:40]!r} as a number")
    return value


def number_or_none(text: object) -> float | None:
    """A finite number, with a decimal point or comma; None for anything else."""
    try:
        plain = text.replace(",", ".").replace("−", "-") if isinstance(text, str) else text
        value = float(plain)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def whole_number(text: str) -> int:
    """An integer that fits a column. It may be written as 2.0."""
    if text.isdecimal() and len(text) < 16:
        return int(text)
    value = number(text)
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"cannot read {text[:40]!r} as a whole number")
    return int(value)
