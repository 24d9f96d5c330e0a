"""A build, from files to stored spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.consensus import joining, replicates, selection, updating
from specdb.consensus.workspace import ResultFile, Workspace
from specdb.errors import SpecdbError, input_error
from specdb.formats import kinds, source
from specdb.formats.fasta import NO_TAG
from specdb.formats.identifications import format_of
from specdb.formats.identifications.batches import batches
from specdb.formats.identifications.decoys import DecoyProteins
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.libraries.entries import Reject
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


def build(tx: Transaction, request: Request) -> dict[str, int]:
    """Add the results' spectra to the library, and count the matches: read = stored + merged + skipped."""
    runs = list(dict.fromkeys(request.spectra))
    for path in runs:
        run_kind(path)  # refuses what is not a run now, rather than after the results are read
    with engine.reading(tx.base.path), Workspace(_distinct_files(request.ids), tx.scratch) as work:
        _load(work, request)
        selection.select(work, request.thresholds)
        used = joining.join(work, runs, request.peptides)
        if not work.rows("SELECT 1 FROM joined LIMIT 1"):
            raise _nothing_joined(work)
        replicates.prepare(work, tx, request.instrument_class)
        stored = updating.update(work, tx, request.representative)
        [(added,)] = work.rows("SELECT count(*) FROM fresh")
        account = work.account()
    for file, count, reason, is_warning, first in account:
        message = f"{file.path.name}: skipped {count:,} of {file.read:,} matches {reason}"
        if is_warning:
            log.warning(f"{message}. The first is at {first}.")
        else:
            log.info(f"{message}.")
    for file in work.files:
        tx.add_source(file.path, "identifications", file.format.NAME.lower(), file.sha256)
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
    loaded, is_tag_seen = 0, False
    for number, file in enumerate(work.files):

        def reject(record: str, name: str, cause: str, file: ResultFile = file) -> None:
            if request.on_invalid is None:
                at = f"{record} ({name})" if name else record
                raise input_error(file.path, cause, at=at, fix="To leave such matches out, use --skip-invalid.")
            file.read, file.invalid = file.read + 1, file.invalid + 1
            request.on_invalid(Reject(file.path, record, name, cause))

        decoys = DecoyProteins(request.decoy_tag)
        with task(f"Reading {file.path.name}") as advance:
            for batch in batches(file.format.read(file.path, request.score), request.peptides, reject, decoys):
                batch = batch.append_column("id", pa.array(np.arange(loaded, loaded + len(batch))))
                work.run(f"INSERT INTO matches BY NAME SELECT {number} AS file, * FROM batch", batch=batch)
                loaded, file.read = loaded + len(batch), file.read + len(batch)
                advance(len(batch))
        is_tag_seen |= decoys.is_tag_seen
        if decoys.guessed:
            log.info(
                f"{file.path.name}: proteins such as {printable(decoys.guessed[:80])} are taken as decoys by their "
                f"names. If that is wrong, give the decoys' tag with --decoy-tag, or --decoy-tag {NO_TAG}."
            )
        if file.read == file.invalid:
            log.warning(f"{file.path.name}: it holds no {'valid ' * bool(file.read)}matches.")
    if not loaded:
        raise input_error(work.files[0].path, "there are no matches to build from")
    if request.decoy_tag not in (None, NO_TAG) and not is_tag_seen:
        log.warning(f'--decoy-tag marks nothing: no protein of a target match starts or ends in "{request.decoy_tag}".')
    if not request.spectra:
        bare = "SELECT file, list(DISTINCT run ORDER BY run) FROM matches GROUP BY file HAVING max(len(mz)) = 0"
        for number, runs in work.rows(f"{bare} ORDER BY file LIMIT 1"):
            named = " ".join(", ".join(f'"{run}"' for run in runs[:3] if run).split())
            fix = f"Give its runs{f' ({named})' * bool(named)} with --spectra."
            raise input_error(work.files[number].path, "it holds identifications but no spectra", fix=fix)


def _nothing_joined(work: Workspace) -> SpecdbError:
    file, count, reason, _, first = max(work.account(), key=lambda row: (row[3], row[1]))
    cause = " ".join(f"no match got a spectrum: there are {count:,} {reason}, the first at {first}".split())
    return input_error(file.path, cause, fix="Check that --spectra names the runs that were searched.")
