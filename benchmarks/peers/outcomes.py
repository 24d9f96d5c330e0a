"""What a search cost and found, and the tables that compare searches."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from peers.processes import Cost
from specdb.confidence.qvalues import q_values

FDRS = (0.01, 0.05)
Scan = tuple[str, int]  # the run's name and the scan number
Sequences = dict[Scan, str]  # with L for I


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    accepted: dict[float, Sequences]  # the targets at each FDR

    @classmethod
    def of(cls, cost: Cost, targets: Iterable[tuple[Scan, str, float]]) -> "Outcome":
        """From each target match's scan, sequence and q-value."""
        rows = [(scan, sequence.replace("I", "L"), q) for scan, sequence, q in targets]
        return cls(cost, {fdr: {scan: sequence for scan, sequence, q in rows if q <= fdr} for fdr in FDRS})

    @classmethod
    def competed(cls, cost: Cost, matches: Iterable[tuple[Scan, str, bool, float]]) -> "Outcome":
        """From each match's scan, sequence, decoy flag and score. A scan's best competes, at (decoys + 1) / targets."""
        best = list({match[0]: match for match in sorted(matches, key=lambda match: match[3])}.values())
        q = q_values(np.array([match[3] for match in best]), np.array([match[2] for match in best], bool))
        return cls.of(cost, ((m[0], m[1], value) for m, value in zip(best, q, strict=True) if not m[2]))


def scan_of(title: str) -> Scan:
    """From an MGF title, `run.scan.scan.charge`."""
    run, scan, _, _ = title.rsplit(".", 3)
    return run, int(scan)


def agreement(found: Sequences, other: Sequences) -> str:
    """Of the scans that both hold, how many have the same sequence."""
    same = [sequence == other[scan] for scan, sequence in found.items() if scan in other]
    return f"{sum(same):,}/{len(same):,} {np.mean(same):.1%}" if same else "-"


class Table:
    """Rows are printed as they come. `time` is a row's wall time over that of the row given as `base`."""

    def __init__(self, title: str, last: str = "", judge: Callable[[Outcome], str] = lambda _: "") -> None:
        self._judge = judge
        print(f"\n{title}")
        self._line("", "wall s", "time", "peak MB", "at 1%", "at 5%", last)

    def row(self, name: str, outcome: Outcome, base: Outcome | None = None) -> None:
        cost, counts = outcome.cost, (f"{len(outcome.accepted[fdr]):,}" for fdr in FDRS)
        ratio = f"{cost.seconds / base.cost.seconds:.2f}x" if base else ""
        self._line(name, f"{cost.seconds:,.1f}", ratio, f"{cost.megabytes:,.0f}", *counts, self._judge(outcome))

    def time(self, name: str, seconds: float, base: Outcome, note: str) -> None:
        self._line(name, f"{seconds:,.1f}", f"{seconds / base.cost.seconds:.2f}x", "", "", "", "")
        self.note(f"  {note}")

    def note(self, text: str) -> None:
        print(f"  {text}", flush=True)

    def _line(self, *cells: str) -> None:
        self.note("{:<40}{:>11}{:>10}{:>9}{:>9}{:>9}  {}".format(*cells).rstrip())
