"""Mascot generic format (Matrix Science): which lines belong to which spectrum."""

from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.peaks import not_a_peak
from specdb.formats.runs import mgf_fields
from specdb.formats.runs.spectra import Chunk
from specdb.formats.runs.text import Block, blocks
from specdb.system.paths import StrPath

_COMMENT_SIGNS = "#;!/"
_GLOBAL_KEYS = ("CHARGE", "INSTRUMENT")
_SMALL_MOLECULE_KEYS = frozenset(("SMILES", "INCHI", "INCHIKEY", "FORMULA", "ADDUCT", "COMPOUND_NAME"))
# A line's role is one of these, or the place of its key in `mgf_fields.KEYS`.
_BEGIN, _END, _IGNORED, _STRAY, _SMALL_MOLECULE = range(-5, 0)


def read(path: StrPath, _levels: Collection[int]) -> Iterator[Chunk]:
    count = 0
    defaults: dict[str, str] = {}
    for block, is_last in blocks(path, r"BEGIN\s+IONS$"):
        roles, texts = _roles(block.texts)
        begun, ended = np.cumsum(roles == _BEGIN), np.cumsum(roles == _END)
        _check_lines(path, block, roles, begun - ended, count + begun > 0)
        offsets = _offsets(path, block, roles, is_last)
        values = _values(roles, texts, begun, begun > ended, defaults)
        lines = block.lines[roles == _BEGIN]
        index = np.arange(len(lines))
        if "PEPMASS" in values:
            values, index = _by_precursor(values, roles, texts, begun - 1, begun > ended)
        try:
            columns = mgf_fields.columns(values)
        except mgf_fields.UnreadableError as error:
            raise input_error(path, error.cause, at=f"the spectrum at line {lines[index[error.row]]}") from None
        columns |= {"index": pa.array(count + index), "line": pa.array(lines[index])}
        yield Chunk(columns, block.mz, block.intensity, offsets)
        count += len(lines)


def _roles(lines: pa.StringArray) -> tuple[NDArray[np.int8], pa.StringArray]:
    """Each line's role, and what follows its key."""
    parts = pc.split_pattern(lines, "=", max_splits=1)
    bounds = ragged.numbers(parts.offsets, np.int32)
    keys = parts.values.take(bounds[:-1]).dictionary_encode()
    known = np.array([(_bare_role(key), _key_role(key)) for key in keys.dictionary.to_pylist()], np.int8).reshape(-1, 2)
    return known[ragged.numbers(keys.indices, np.int32), np.diff(bounds) - 1], parts.values.take(bounds[1:] - 1)


def _bare_role(line: str) -> int:
    words = line.upper().split()
    if not words or words[0][0] in _COMMENT_SIGNS:
        return _IGNORED
    return _BEGIN if words == ["BEGIN", "IONS"] else _END if words == ["END", "IONS"] else _STRAY


def _key_role(written: str) -> int:
    key = written.partition("[")[0].strip().upper()  # SCANS[0] is for the scans of one raw file among several
    if key in mgf_fields.KEYS:
        return mgf_fields.KEYS.index(key)
    return _SMALL_MOLECULE if key in _SMALL_MOLECULE_KEYS else _IGNORED


def _check_lines(path: StrPath, block: Block, roles: NDArray, depth: NDArray, past_header: NDArray) -> None:
    """`depth` is the number of spectra that are open after each line."""
    wrong = (depth < 0) | (depth > 1) | (roles == _SMALL_MOLECULE) | ((roles == _STRAY) & past_header)
    if not wrong.any():
        return
    row = wrong.argmax()
    text, fix = block.texts[row].as_py(), None
    if roles[row] == _SMALL_MOLECULE:
        cause = f"it holds spectra of small molecules (it has {text.partition('=')[0][:20].upper()}=), not of peptides"
        fix = "Give a run of peptides."
    elif roles[row] == _STRAY:
        cause = not_a_peak(text.encode()) if depth[row] else f"{text[:40]!r} is not BEGIN IONS"
    elif roles[row] == _END:
        cause = "END IONS has no BEGIN IONS"
    else:
        cause = f"the spectrum at line {block.lines[:row][roles[:row] == _BEGIN][-1]} has no END IONS"
    raise input_error(path, cause, at=f"line {block.lines[row]}", fix=fix)


def _offsets(path: StrPath, block: Block, roles: NDArray, is_last: bool) -> ragged.Offsets:
    """The bounds of each spectrum's peaks. Every spectrum must end, and every peak lie in one."""

    def error(cause: str, line: int) -> SpecdbError:
        return input_error(path, cause, at=f"line {line}")

    begins, lines = block.peaks_above[roles == _BEGIN], block.lines[roles == _BEGIN]
    offsets = np.append(0, block.peaks_above[roles == _END])
    if len(begins) == len(offsets):
        if is_last:
            raise source.truncated(path, "its last spectrum has no END IONS", at=f"line {lines[-1]}")
        raise error(f"the spectrum at line {lines[-1]} has no END IONS", block.last_line)
    if len(strays := np.flatnonzero(np.append(begins, len(block.mz)) != offsets)):
        which = "last peaks" if is_last and strays[0] == len(begins) else "peaks above this line"
        raise error(f"the {which} belong to no spectrum", np.append(lines, block.last_line)[strays[0]])
    return offsets


def _values(
    roles: NDArray, texts: pa.StringArray, begun: NDArray, inside: NDArray, defaults: dict[str, str]
) -> dict[str, pa.StringArray]:
    """By key, each spectrum's value or null. A global key holds for the spectra below it, and `defaults` keeps it."""
    count, values = int(begun[-1]) if len(begun) else 0, {}
    present = {mgf_fields.KEYS[role] for role in np.flatnonzero(np.bincount(roles[roles >= 0]))}
    for key in present | defaults.keys():
        has_key = roles == mgf_fields.KEYS.index(key)
        rows, chosen = np.flatnonzero(has_key & inside), np.full(count, len(roles))
        np.minimum.at(chosen, begun[rows] - 1, rows)
        own = pc.utf8_trim_whitespace(texts.take(pa.array(chosen, mask=chosen == len(roles))))
        values[key] = pc.if_else(pc.equal(own, ""), None, own) if pc.min(pc.binary_length(own)).as_py() == 0 else own
        if key in _GLOBAL_KEYS and (len(rows := np.flatnonzero(has_key & ~inside)) or key in defaults):
            stated = [defaults.get(key, ""), *texts.take(rows).to_pylist()]
            in_force = pa.array(stated).take(np.searchsorted(begun[rows], np.arange(count), "right"))
            values[key], defaults[key] = pc.coalesce(values[key], in_force), stated[-1]
    return values


def _by_precursor(
    values: dict[str, pa.StringArray], roles: NDArray, texts: pa.StringArray, spectrum: NDArray, inside: NDArray
) -> tuple[dict[str, pa.StringArray], NDArray]:
    """The values with a row for each PEPMASS line, and the spectrum of each row.

    A spectrum with as many CHARGE lines as precursors gives one to each. Otherwise its first holds for all.
    """
    count = len(values["PEPMASS"])
    rows = {key: np.flatnonzero((roles == mgf_fields.KEYS.index(key)) & inside) for key in ("PEPMASS", "CHARGE")}
    precursors = np.bincount(spectrum[rows["PEPMASS"]], minlength=count)
    if precursors.max(initial=0) <= 1:
        return values, np.arange(count)
    owner = np.repeat(np.arange(count), np.maximum(precursors, 1))
    values = {key: column.take(owner) for key, column in values.items()}
    for key in rows.keys() & values.keys():
        paired = (precursors > 1) & (np.bincount(spectrum[rows[key]], minlength=count) == precursors)
        own = pc.utf8_trim_whitespace(texts.take(rows[key][paired[spectrum[rows[key]]]]))
        values[key] = pc.replace_with_mask(values[key], paired[owner], pc.if_else(pc.equal(own, ""), None, own))
    return values, owner
