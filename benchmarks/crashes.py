"""Kill each writing command with SIGKILL at random moments, on small simulated libraries in both containers.

    python benchmarks/crashes.py [--kills 200] [--seed 0]

Half of the moments fall inside a commit, and half anywhere in the command. `predict` on a folder commits in steps, and
a third of its kills fall between its first commit and its last. After each kill the library must be in a state that the
unkilled command commits or starts from, and pass `check`; and running the command again must give the state after, with
nothing left over.
"""

import argparse
import contextlib
import io
import itertools
import json
import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from pyteomics import mass

from specdb.api.maintaining import check
from specdb.cli.main import main as specdb_command
from specdb.store.folder import Folder
from specdb.store.packed import PackedFile
from specdb.store.store import Store
from specdb.workflow import predicting

CONTAINERS = ("lib", "lib.specdb")
# Name: (whether the library exists before, the command line). "pack" into a folder is `unpack`.
COMMANDS = {
    "import": (True, "import {lib} {inputs}/second.msp --instrument-class hcd"),
    "first import": (False, "import {lib} {inputs}/second.msp --instrument-class hcd"),
    "build": (True, "build {lib} --ids {inputs}/ids.ssl --spectra {inputs}/run.mgf --instrument-class hcd"),
    "predict": (True, "predict {lib} --fasta {inputs}/proteins.fasta"),
    "decoys": (True, "decoys {lib}"),
    "merge": (True, "merge {lib} {inputs}/other"),
    "pack": (True, "{pack} {inputs}/other {lib} --force"),
    "compact": (True, "compact {lib}"),
    "edit": (True, "sql {lib} --write --file {inputs}/edit.sql"),
}
# Each kind of statement, in a script whose second run changes nothing.
_EDIT = """
    CREATE TABLE IF NOT EXISTS long AS SELECT peptide FROM consensus_spectra WHERE length(sequence) > 13 ORDER BY ALL;
    DELETE FROM consensus_spectra WHERE peptide IN (FROM long);
    UPDATE consensus_spectra SET charge = 3 WHERE length(sequence) = 9;
    INSERT INTO consensus_spectra BY NAME SELECT 'PEPTIDEK' AS peptide, 2 AS charge, [147.1] AS mz, [1] AS intensity
        WHERE NOT EXISTS (FROM consensus_spectra WHERE peptide = 'PEPTIDEK')
"""
_PRELOADED = ("specdb", "filelock", "numba", "pandas", "pyarrow", "pyteomics")
_CLOCKS = ("time", "added")


def simulate(inputs: Path, chance: random.Random) -> None:
    """Write the files that the commands read, and the library that they start from."""
    peptides = ["".join(chance.choices("ADEFGHLNQSTVY", k=chance.randint(7, 14))) + "K" for _ in range(240)]

    def peaks(peptide: str) -> list[str]:
        ions = [(peptide[:n], "b") for n in range(2, len(peptide))] + [(peptide[-n:], "y") for n in range(1, 7)]
        return [f"{mz:.4f} {chance.randint(1, 999)}" for mz in sorted(mass.fast_mass(*ion, 1) for ion in ions)]

    def write(name: str, lines: list[str]) -> None:
        (inputs / name).write_text("\n".join(lines) + "\n", encoding="utf-8")

    for name, chosen in (("first", peptides[:60]), ("more", peptides[60:120]), ("second", peptides[90:180])):
        entries = ([f"Name: {p}/2", f"Num peaks: {len(found)}", *found, ""] for p in chosen for found in [peaks(p)])
        write(f"{name}.msp", [line for entry in entries for line in entry])
    seen = list(enumerate(peptides[100:140] * 2, 1))
    heads = ((f"BEGIN IONS\nSCANS={n}\nPEPMASS={mass.fast_mass(p, charge=2)}\nCHARGE=2+", p) for n, p in seen)
    write("run.mgf", [line for head, p in heads for line in (head, *peaks(p), "END IONS")])
    write("ids.ssl", ["file\tscan\tcharge\tsequence", *(f"run.mgf\t{n}\t2\t{p}" for n, p in seen)])
    write("edit.sql", [_EDIT])
    write("proteins.fasta", [f">P{n}\n{''.join(peptides[n : n + 10])}" for n in range(160, 240, 10)])
    for library, name in (*itertools.product(CONTAINERS, ("first", "more")), ("other", "second")):
        run(["import", str(inputs / library), str(inputs / f"{name}.msp"), "--instrument-class", "hcd"])


def run(arguments: Sequence[str]) -> None:
    predicting._IONS_A_PART = 300  # so that this small digest takes several commits, as a proteome does
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        specdb_command([*arguments, "--quiet", "--threads", "1"], standalone_mode=False)


def victim(arguments: Sequence[str], pipe: Connection, watched: Path | None) -> None:
    """Run a command, and announce its start, the start and end of each commit, and its end.

    With `watched`, each end of a commit comes with the state of that library.
    """
    numbers = itertools.count(1)

    def announced(commit: Any) -> Any:
        def call(*given: Any, **named: Any) -> None:
            pipe.send((f"commit {(number := next(numbers))}", None))
            commit(*given, **named)
            pipe.send((f"committed {number}", None))
            if watched:
                pipe.send((f"state {number}", state(watched)))

        return call

    for container in (Folder, PackedFile):
        container.commit = announced(container.commit)
    pipe.send(("start", None))
    run(arguments)
    pipe.send(("done", None))


def attempt(arguments: Sequence[str], kill: tuple[str, float] | None, watched: Path | None = None) -> dict[str, Any]:
    """Run a command in a process of its own, killed so many seconds after an event. Gives each time and state."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=victim, args=(arguments, theirs, watched))
    process.start()
    theirs.close()
    events: dict[str, Any] = {}
    while (kill[0] if kill else "done") not in events:
        event, found = ours.recv()
        events[event] = found or time.monotonic()
    if kill:
        time.sleep(kill[1])
        process.kill()
    process.join()
    return events | {"killed": bool(process.exitcode)}


def state(path: Path) -> dict[str, list[str]] | None:
    """Every row but for its clock times; of history, only how many writes there were."""
    if not path.exists():
        return None
    store = Store.open(path)
    found = {
        table: sorted(
            repr({k: v for k, v in row.items() if k not in _CLOCKS}) for b in batches for row in b.to_pylist()
        )
        for table in store.snapshot.parts
        for batches in [store.scan(table, ["version"] if table == "history" else None)]
    }
    for name, own in store.snapshot.user_tables.items():
        found[f"own {name}"] = [repr(batch.to_pylist()) for batch in store.snapshot.user_rows(own)]
    store.close()
    return found


def leftovers(path: Path) -> set[Path]:
    files = {file for file in path.parent.rglob("*") if file.is_file() or file.name.startswith(".")}
    if path.is_file():
        return files - {path}
    manifest = json.loads((path / "manifest.json").read_text(encoding="utf-8"))
    listed = [entry["file"] for key in ("tables", "previous") for t in (manifest[key] or {}).values() for entry in t]
    own = (table for key in ("user_tables", "previous_user_tables") for table in manifest[key].values())
    listed += [entry["file"] for table in own for entry in table["segments"]]
    return files - {path / name for name in ("manifest.json", f"snapshots/{manifest['snapshot']}.json", *listed)}


def is_sound(path: Path, outcome: str) -> bool:
    """Between its steps a prediction must be marked as unfinished, and that is all that `check` may find."""
    report = check(path)
    return len(report["problems"]) == len(report.get("unfinished", ())) == (outcome == "between")


def crash(place: Path, name: str, container: str, kills: int, chance: random.Random) -> Counter[str]:
    """Kill one command in one container so many times, and count the outcomes."""
    exists, line = COMMANDS[name]
    path = place / "work" / container
    words = {"lib": path, "inputs": place, "pack": "pack" if path.suffix else "unpack"}
    arguments = [word.format(**words) for word in line.split()]

    def reset() -> None:
        shutil.rmtree(path.parent, ignore_errors=True)
        path.parent.mkdir()
        if exists:
            (shutil.copy if path.suffix else shutil.copytree)(place / container, path)

    reset()
    before = state(path)
    times = attempt(arguments, None, path)
    *between, after = (found for event, found in times.items() if event.startswith("state"))
    assert after == state(path) != before and bool(between) == (name == "predict" and not path.suffix)
    outcomes: Counter[str] = Counter()
    while outcomes.total() < kills:
        reset()
        commit = chance.randint(1, len(between) + 1)
        spans = [(f"commit {commit}", f"committed {commit}"), ("start", "done")]
        spans = [("committed 1", f"commit {len(between) + 1}"), *spans] if between else spans
        first, last = spans[outcomes.total() % len(spans)]
        delay = chance.uniform(0, 1.1 * (times[last] - times[first]))
        if not attempt(arguments, (first, delay))["killed"]:
            times[last] = times[first] + delay  # it ended first, which does not count
            continue
        found = state(path)
        outcome = "before" if found == before else "after" if found == after else "between"
        sound = found in (before, *between, after) and (found is None or is_sound(path, outcome))
        run(arguments)
        sound &= {**(state(path) or {}), "history": []} == {**after, "history": []} and not leftovers(path)
        outcomes[outcome if sound else "FAILED"] += 1
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    options = parser.parse_args()
    chance = random.Random(options.seed)
    cases = list(itertools.product(options.commands, CONTAINERS))
    total: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder), chance)
        # Victims fork from a server that has imported everything, so that the kills land in work and not in start-up.
        multiprocessing.set_start_method("spawn" if sys.platform == "win32" else "forkserver")
        loaded = (name for name in list(sys.modules) if name.startswith(_PRELOADED))
        multiprocessing.set_forkserver_preload([*loaded, "specdb.consensus.pipeline"])
        for i, (name, container) in enumerate(cases):
            outcomes = crash(Path(folder), name, container, len(range(i, options.kills, len(cases))), chance)
            print(f"{name:<14}{container:<12}{dict(sorted(outcomes.items()))}", flush=True)
            total += outcomes
    print(f"{total.total()} kills: {dict(sorted(total.items()))}")
    sys.exit(total["FAILED"] > 0)


if __name__ == "__main__":
    main()
