"""Each run's work on disk, so that an interrupted search resumes and a finished one takes more runs.

A run has a folder in `candidates`, named by a hash of all that its candidates depend on. It never changes once it has
that name, and `run.json` has the checksum of each of its files.
"""

import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from zlib_ng import zlib_ng

from specdb.results.folder import check_folder
from specdb.spectra.cache import PeakCache
from specdb.store.locks import write_lock
from specdb.system import atomic, resources
from specdb.system.progress import log
from specdb.version import code_fingerprint
from specdb.workflow.runs import GroupRecord, Run, RunRecord

CANDIDATES_FOLDER = "candidates"
_RECORD, _PEAKS, _PARTIAL = "run.json", "peaks.bin", ".partial"
_OURS = re.compile(rf"[0-9a-f]{{32}}({re.escape(_PARTIAL)})?")


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    record: RunRecord

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        with pq.ParquetFile(self.folder / f"{name}.parquet") as file:
            return file.read(columns, use_threads=False)

    def peaks(self) -> PeakCache:
        return PeakCache(self.folder / _PEAKS, "rb")


class SavedRuns:
    """The runs that were searched with one library and one set of settings, which `searched_with` describes."""

    def __init__(self, folder: Path, searched_with: Mapping[str, Any]) -> None:
        # Absolute, since Arrow takes "run:1/" for a URL and "~/" for the home folder.
        self._folder = folder.absolute() / CANDIDATES_FOLDER
        self._searched_with = searched_with

    def find(self, runs: Sequence[Run]) -> dict[Run, SavedRun]:
        """Those of the runs that need not be searched again."""
        loaded = zip(runs, resources.ordered_map(self._load, runs), strict=True)
        if found := {run: saved for run, saved in loaded if saved}:
            log.info(f"Using the saved candidates of {len(found):,} of {len(runs):,} runs.")
        return found

    def _load(self, run: Run) -> SavedRun | None:
        """What an earlier search saved of this run, if it is whole."""
        folder = self._folder_of(run)
        if not folder.is_dir():
            return None
        with suppress(OSError, ValueError):
            saved = json.loads((folder / _RECORD).read_bytes())
            if isinstance(saved, dict) and saved.get("checksums") == _checksums(folder, saved.get("run")):
                groups = [GroupRecord(**group) for group in saved["run"]["groups"]]
                return SavedRun(folder, RunRecord(**saved["run"] | {"groups": groups}))
        log.info(f"The saved candidates of {run.name} are damaged.")
        return None

    @contextmanager
    def peak_cache(self, run: Run) -> Iterator[PeakCache]:
        """Where the run's peaks go while it is searched. They stay only if the block calls `save`."""
        staging = self._folder_of(run).with_suffix(_PARTIAL)
        shutil.rmtree(staging, ignore_errors=True)  # what a killed process left
        staging.mkdir(parents=True)
        cache = PeakCache(staging / _PEAKS)
        try:
            yield cache
        finally:
            cache.close()
            shutil.rmtree(staging, ignore_errors=True)

    def save(self, run: Run, cache: PeakCache, record: RunRecord, tables: Mapping[str, pa.Table]) -> SavedRun:
        folder = self._folder_of(run)
        staging, fields = folder.with_suffix(_PARTIAL), asdict(record)
        cache.close()  # Windows renames no folder that has an open file
        for name, table in tables.items():
            pq.write_table(
                table, staging / f"{name}.parquet", compression="none", use_dictionary=["run"], write_statistics=False
            )
        saved = {"run": fields, "checksums": _checksums(staging, fields)}
        (staging / _RECORD).write_text(json.dumps(saved, indent=2) + "\n", encoding="utf-8")
        shutil.rmtree(folder, ignore_errors=True)  # a damaged one
        staging.rename(folder)
        return SavedRun(folder, record)

    def keep_only(self, runs: Sequence[Run]) -> None:
        """Remove what was saved of other runs, or with another library or other settings."""
        kept = set(map(self._folder_of, runs))
        for folder in self._folder.iterdir():
            if folder not in kept and _OURS.fullmatch(folder.name):
                shutil.rmtree(folder, ignore_errors=True)

    def _folder_of(self, run: Run) -> Path:
        key = json.dumps([run.name, run.sha256, self._searched_with, code_fingerprint()], sort_keys=True)
        return self._folder / hashlib.sha256(key.encode()).hexdigest()[:32]


def _checksums(folder: Path, record: object) -> dict[str, int]:
    checksums = {_RECORD: zlib_ng.crc32(json.dumps(record).encode())}
    for path in [folder / _PEAKS, *folder.glob("[a-z]*.parquet")]:
        checksums[path.name] = 0
        with path.open("rb") as file:
            while block := file.read(1 << 22):
                checksums[path.name] = zlib_ng.crc32(block, checksums[path.name])
    return checksums


@contextmanager
def working_folder(out: Path | None, *, replace: bool) -> Iterator[Path]:
    """The result folder, which no other search writes meanwhile, or else a temporary one.

    A search that fails before it has saved a run leaves no folder behind.
    """
    if out is None:
        with tempfile.TemporaryDirectory(prefix="specdb-") as scratch:
            yield Path(scratch)
        return
    check_folder(out, replace)
    new = [folder for folder in (out / CANDIDATES_FOLDER, out, *out.parents) if not folder.exists()]
    atomic.refuse_input(out / CANDIDATES_FOLDER)
    out.mkdir(parents=True, exist_ok=True)
    try:
        with write_lock(out / ".search.lock", out, "search"):
            check_folder(out, replace)  # another search may have finished while this one waited
            yield out
    finally:
        for folder in new:
            with suppress(OSError):
                folder.rmdir()
