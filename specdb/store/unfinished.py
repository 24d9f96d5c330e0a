"""Predictions that were begun and not finished. Each has a mark in the last row of history, as what is stale has."""

import json
import shlex
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from specdb.chem.rules import Digestion, ModRule
from specdb.errors import SpecdbError
from specdb.store.snapshot import Snapshot
from specdb.store.staleness import UNFINISHED, last_write
from specdb.store.transaction import PART_ONLY, Transaction

FASTA, PEPTIDES = "--fasta", "--peptides"
UNFINISHED_CAUSE = "a prediction is unfinished, so spectra are missing"
_HEAVIEST = 20  # so many, since an import may have displaced some


@dataclass(frozen=True, order=True)
class Unfinished:
    """What one `predict` has still to do for one instrument class."""

    files: tuple[tuple[str, str, str], ...]  # the flag, the path and the source_id of each
    instrument_class: str  # empty if it is not known
    digestion: tuple[str, ...]  # as flags
    model: tuple[str, ...]  # as flags

    @property
    def mark(self) -> str:
        return UNFINISHED + json.dumps(astuple(self))

    @property
    def sources(self) -> set[str]:
        return {source_id for _, _, source_id in self.files}

    def command(self, library: Path) -> str:
        words = ["specdb", "predict", str(library), *(word for flag, path, _ in self.files for word in (flag, path))]
        words += [*self.digestion, *self.model]
        words += ["--instrument-class", self.instrument_class] if self.instrument_class else []
        return "".join(c if c.isprintable() else "?" for c in shlex.join(words))  # it may be a stranger's text

    def without(self, sources: Collection[str]) -> "Unfinished":
        return replace(self, files=tuple(file for file in self.files if file[2] not in sources))

    def after(self, done: "Unfinished") -> "Unfinished":
        """What is left once another prediction has ended. A file counts by its content, and any model will do."""
        if self.instrument_class not in ("", done.instrument_class):
            return self
        same_digest = self.digestion == done.digestion
        return self.without({source_id for flag, _, source_id in done.files if flag == PEPTIDES or same_digest})


def resume_with(commands: Iterable[str]) -> str:
    return f"Resume it with {' and '.join(f'`{command}`' for command in commands)}."


def digestion_flags(digestion: Digestion) -> tuple[str, ...]:
    """The flags of `predict` that give these rules."""
    flags: list[str] = []
    defaults = Digestion()
    for field in fields(digestion):
        flag, value = f"--{field.name.replace('_', '-')}", getattr(digestion, field.name)
        if value == getattr(defaults, field.name):
            continue
        if value is True:
            flags.append(flag)
        elif field.name == "charges":
            flags += [flag, ",".join(map(str, value))]
        elif isinstance(value, tuple):
            flags += [word for item in value or ["none"] for word in (flag.removesuffix("s"), item)]
        else:
            flags += [flag, str(value).removesuffix(".0") if isinstance(value, float) else str(value)]
    return tuple(flags)


def model_flags(model: str, seed: int) -> tuple[str, ...]:
    return ("--model", model, *(("--seed", str(seed)) if seed else ()))


def unfinished_in(snapshot: Snapshot) -> list[Unfinished]:
    """Those that are marked, and those that a release which set no mark has left."""
    marked = read_marks(last_write(snapshot)["stale"] or ())
    known = {source_id for each in marked for source_id in each.sources}
    return [*marked, *(each for each in _unmarked(snapshot) if not each.sources & known)]


def read_marks(marks: Iterable[str | None]) -> list[Unfinished]:
    return sorted(_read(mark) for mark in marks if mark and mark.startswith(UNFINISHED))


def set_marks(tx: Transaction, predictions: Iterable[Unfinished]) -> None:
    """State all that is unfinished after this write."""
    tx.staleness.unfinished = {each.mark for each in predictions if each.files}


def _read(mark: str) -> Unfinished:
    try:
        files, instrument_class, digestion, model = json.loads(mark.removeprefix(UNFINISHED))
        named = tuple((str(flag), str(path), str(source_id)) for flag, path, source_id in files)
        return Unfinished(named, str(instrument_class), tuple(map(str, digestion)), tuple(map(str, model)))
    except (ValueError, TypeError, RecursionError):
        return Unfinished((), "", (), ())  # it lasts until the next `predict`, which cannot know what it stood for


def _unmarked(snapshot: Snapshot) -> Iterator[Unfinished]:
    """Release 0.1.0 stored a digest in its first step, and predicted in order of m/z. So the heaviest are missing."""
    asked: dict[str, dict[str, Any]] = {}
    for batch in snapshot.scan("history", ["command", "parameters"]):
        for row in batch.to_pylist():
            with suppress(ValueError, TypeError, KeyError):
                if row["command"] == "predict" and "instrument_class" not in (given := json.loads(row["parameters"])):
                    asked |= dict.fromkeys(given["fasta"], given)
    if not asked:
        return
    sql = "SELECT source_id, name, attributes FROM sources WHERE kind = 'fasta' ORDER BY added, name"
    for source in snapshot.query(sql).to_pylist():
        attributes = dict(source["attributes"] or ())
        if source["name"] not in asked or PART_ONLY in attributes:
            continue
        try:
            digestion = Digestion(**json.loads(attributes["digestion"]))
            rules = [ModRule.parse(text) for text in digestion.fixed_mods]
            model = model_flags(str(asked[source["name"]]["model"]), asked[source["name"]]["seed"])
        except (ValueError, TypeError, KeyError, AttributeError, SpecdbError):
            continue
        if _lacks_heaviest(snapshot, source["source_id"], digestion, rules):
            classes = snapshot.query("SELECT DISTINCT instrument_class FROM models")[0].to_pylist()
            file = FASTA, source["name"], source["source_id"]
            yield Unfinished((file,), classes[0] if len(classes) == 1 else "", digestion_flags(digestion), model)


def _lacks_heaviest(snapshot: Snapshot, source_id: str, digestion: Digestion, fixed: list[ModRule]) -> bool:
    """Of the peptides whose fixed modifications cannot take them past the limits of mass, at the lowest charge."""
    sites = (f"len(regexp_extract_all(sequence, '[{rule.residues}]'))" if not rule.terminus else "1" for rule in fixed)
    reach = " + ".join(["0", *(f"{abs(r.modification.mass)} * {n}" for r, n in zip(fixed, sites, strict=True))])
    sql = f"""SELECT sequence, mass - reach AS least FROM (SELECT *, {reach} + 0.01 AS reach FROM peptides)
        WHERE source_id = ? AND mass - reach >= ? AND mass + reach <= ? ORDER BY mass DESC LIMIT {_HEAVIEST}"""
    heaviest = snapshot.query(sql, [source_id, digestion.min_mass, digestion.max_mass]).to_pydict()
    if not heaviest["sequence"]:
        return False
    charge = digestion.charges[0]
    stored = snapshot.scan("stored_predictions", ["sequence", "charge"], (min(heaviest["least"]) / charge, 1e9))
    wanted = {(sequence, charge) for sequence in heaviest["sequence"]}
    return all(wanted.isdisjoint(zip(*batch.to_pydict().values(), strict=True)) for batch in stored)
