"""A build, from files to stored spectra."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.consensus import directions, joining, library_peaks, replicates, selection, times, updating
from specdb.consensus.workspace import ResultFile, Workspace
from specdb.errors import SpecdbError, input_error
from specdb.formats import kinds, source
from specdb.formats.fasta import NO_TAG
from specdb.formats.identifications import diann, format_of
from specdb.formats.identifications.batches import batches
from specdb.formats.identifications.decoys import DecoyProteins
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.libraries.entries import Reject
from specdb.formats.notes import listed
from specdb.formats.runs import run_kind
from specdb.formats.safe_text import printable
from specdb.store import engine
from specdb.store.transaction import Transaction
from specdb.system.progress import log, task


@dataclass(frozen=True)
class Request:
    ids: list[Path]
    spectra: list[Path]
    thresholds: selection.Thresholds
    score: str | None
    representative: str
    instrument_class: str | None
    peptides: PeptideReader
    on_invalid: Callable[[Reject], None] | None  # None stops at the first invalid record
    decoy_tag: str | None
    mods: Mapping[str, str] | None  # the user's names of modifications, for a DIA-NN report's library


def build(tx: Transaction, request: Request) -> dict[str, int]:
    """Add the results' spectra to the library, and count the matches: read = stored + merged + skipped."""
    results, runs, libraries = library_peaks.set_apart(request.ids, request.spectra)
    for path in runs:
        run_kind(path)  # refuses what is not a run now, rather than after the results are read
    with engine.reading(tx.base.path), Workspace(_distinct_files(results), tx.scratch) as work:
        _load(work, request)
        library_peaks.add_peaks(work, libraries, request.mods, request.on_invalid)
        if not runs:
            _require_peaks(work)
        directions.settle(work, request.thresholds.by_score)
        selection.select(work, request.thresholds)
        library_peaks.skip_unserved(work)
        work.notes.tell()
        used = joining.join(work, runs, request.peptides, request.instrument_class)
        if not work.rows("SELECT 1 FROM joined LIMIT 1"):
            raise _nothing_joined(work)
        times.settle_units(work)
        replicates.prepare(work, tx, request.instrument_class)
        stored = updating.update(work, tx, request.representative)
        [(added,)] = work.rows("SELECT count(*) FROM fresh")
        account = work.account()
    for files, count, reason, is_warning, first in account:
        names = [file.path.name for file in files]
        message = f"{listed(names)}: skipped {count:,} of {sum(file.read for file in files):,} matches {reason}"
        if is_warning:
            log.warning(f"{message}. The first is at {first}{f' of {names[0]}' * (len(names) > 1)}.")
        else:
            log.info(f"{message}.")
    for file in work.files:
        # A library is no source of its own, since `import` would then take it for one that it has read.
        about = {"library": ";".join(path.name for path in libraries)} if libraries and file.format is diann else None
        tx.add_source(file.path, "identifications", file.format.NAME.lower(), file.sha256, about)
    for path in used:
        format = kinds.RUN_FORMATS[kinds.kind_of(path) or ""]
        tx.add_source(path, "run", format, source.sha256(path), {"run": source.run_name(path)})
    skipped = sum(count for _, count, *_ in account) + sum(file.invalid for file in work.files)
    return {"read": sum(f.read for f in work.files), "stored": stored, "merged": added - stored, "skipped": skipped}


def _distinct_files(paths: list[Path]) -> list[ResultFile]:
    files: dict[str, ResultFile] = {}
    for path in paths:
        file = ResultFile(path, format_of(path), source.sha256(path))
        if (first := files.setdefault(file.sha256, file)) is not file:
            log.info(f"{path.name} is the same as {first.path.name}, and is read once.")
    return list(files.values())


def _load(work: Workspace, request: Request) -> None:
    loaded, is_tag_seen, guessed = 0, False, ""
    for number, file in enumerate(work.files):

        def reject(record: str, name: str, cause: str, file: ResultFile = file) -> None:
            if request.on_invalid is None:
                at = f"{record} ({name})" if name else record
                raise input_error(file.path, cause, at=at, fix="To leave such matches out, use --skip-invalid.")
            file.read, file.invalid = file.read + 1, file.invalid + 1
            request.on_invalid(Reject(file.path, record, name, cause))

        decoys = DecoyProteins(request.decoy_tag)
        with task(f"Reading {file.path.name}") as advance:
            matches = file.format.read(file.path, request.score)
            for batch in batches(matches, request.peptides, reject, decoys, file.path.name, work.notes):
                batch = batch.append_column("id", pa.array(np.arange(loaded, loaded + len(batch))))
                work.run(f"INSERT INTO matches BY NAME SELECT {number} AS file, * FROM batch", batch=batch)
                loaded, file.read = loaded + len(batch), file.read + len(batch)
                advance(len(batch))
        is_tag_seen |= decoys.is_tag_seen
        if decoys.guessed:
            guessed = guessed or decoys.guessed[:80]
            work.notes.add(
                "{file}: proteins such as {protein} are taken as decoys by their names. "
                f"If that is wrong, give the decoys' tag with --decoy-tag, or --decoy-tag {NO_TAG}.",
                file=file.path.name,
                protein=guessed,
            )
        if file.read == file.invalid:
            work.notes.add(
                f"{{file}}: it holds no {'valid ' * bool(file.read)}matches.", file=file.path.name, warn=True
            )
    if not loaded:
        raise input_error(work.files[0].path, "there are no matches to build from")
    if request.decoy_tag not in (None, NO_TAG) and not is_tag_seen:
        log.warning(f'--decoy-tag marks nothing: no protein of a target match starts or ends in "{request.decoy_tag}".')
    for number, count in work.rows("SELECT file, count(*) FROM matches WHERE charge IS NULL GROUP BY 1 ORDER BY 1"):
        message = "{file}: {count} matches have no charge, so that of their spectrum is taken."
        work.notes.add(message, file=work.files[number].path.name, count=count)


def _require_peaks(work: Workspace) -> None:
    bare = """SELECT file, list(DISTINCT run ORDER BY run), arg_min(record, id) FILTER (charge IS NULL)
        FROM matches GROUP BY file HAVING max(len(mz)) = 0 ORDER BY file LIMIT 1"""
    for number, runs, uncharged in work.rows(bare):
        named = printable(listed(f'"{run}"' for run in runs if run))
        cause = "it holds identifications but no spectra" + f", and no charge at {uncharged}" * bool(uncharged)
        fix = f"Give its runs{f' ({named})' * bool(named)} with --spectra."
        raise input_error(work.files[number].path, cause, fix=fix)


def _nothing_joined(work: Workspace) -> SpecdbError:
    most = max(work.account(), key=lambda skipped: (skipped.is_warning, skipped.matches))
    found = " ".join(f"there are {most.matches:,} {most.reason}, the first at {most.first}".split())
    if not work.rows("SELECT 1 FROM skipped JOIN accepted USING (id) LIMIT 1"):
        return input_error(most.files[0].path, f"no match can be stored: {found}")
    fix = "Check that --spectra names the runs that were searched."
    return input_error(most.files[0].path, f"no match got a spectrum: {found}", fix=fix)
