"""The unit of the results' retention times, which some tools state wrongly. The run's own times come first."""

from specdb.consensus.workspace import Workspace
from specdb.formats.runs.times import FASTEST, FASTEST_TOF, Pace

_RATIO = """
    SELECT median(j.run_time / m.retention_time) FROM joined j JOIN matches m USING (id)
    WHERE j.file = $1 AND j.run_time > 0 AND m.retention_time > 0
"""
# Of the file's longest run. Agilent's scan ids are milliseconds, and a mobility may number each of a frame's scans.
_LONGEST_RUN = """
    SELECT max(retention_time) AS last, greatest(count(*), max(coalesce(scan, "index"))), bool_or(is_in_seconds),
        bool_or(ion_mobility > 0 OR contains(native_id, 'scanId='))
    FROM matches WHERE file = $1 AND retention_time > 0 GROUP BY run ORDER BY last DESC LIMIT 1
"""
_SHORTEST_FAST_RUN = 2.5  # minutes. Results name no analyzer, so only a run this long is granted a TOF's pace.


def settle_units(work: Workspace) -> None:
    """Correct the times in `joined` that come from the results, where the run or their own values belie the unit."""
    for number, file in enumerate(work.files):
        factor, why = _correction(work, number)
        if factor != 1:
            fix = "UPDATE joined SET retention_time = retention_time * $2 WHERE file = $1 AND run_time IS NULL"
            [(count,)] = work.rows(fix, number, factor)
            stated, true = ("seconds", "minutes") if factor > 1 else ("minutes", "seconds")
            message = f"{{file}}: the times should be {stated}, but are read as {true}, since {why}."
            work.notes.add(message, file=file.path.name, warn=bool(count))


def _correction(work: Workspace, file: int) -> tuple[float, str]:
    [(ratio,)] = work.rows(_RATIO, file)
    if ratio is not None:
        return next((factor for factor in (60, 1 / 60) if 0.8 < ratio / factor < 1.25), 1), "the run's times show that"
    for end, scans, is_in_seconds, has_odd_scans in work.rows(_LONGEST_RUN, file):
        is_long = end >= _SHORTEST_FAST_RUN
        pace = Pace(None, end, 60 * end / scans, FASTEST_TOF if is_long else FASTEST)
        if is_in_seconds and pace.is_too_fast() and not (has_odd_scans and is_long):
            return 60, "no instrument scans that fast"
        if not is_in_seconds and pace.is_too_slow():
            return 1 / 60, "no run is that long and slow"
    return 1, ""
