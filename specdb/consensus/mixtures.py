"""The stage that gives a joined match only its own peaks, where its spectrum is not of that peptide alone.

That is so in a DIA window, for a peptide that was isolated beside the selected precursor, and where one file of results
accepts several peptides for a spectrum. In `joined`, `own_peaks` then says how the peaks were taken.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.labelling import kinds_of
from specdb.chem.masses import ISOTOPE_SPACING, PROTON
from specdb.chem.peptides import Peptides
from specdb.consensus.elution import Elution, scans_of_peaks
from specdb.consensus.own_peaks import FEWEST_IONS, Accuracy, Claims
from specdb.consensus.workspace import Workspace
from specdb.formats.identifications.batches import MATCHES
from specdb.formats.libraries.inference import infer_class
from specdb.spectra.dia import isolation_of
from specdb.spectra.peaks import Spectra
from specdb.system.progress import task

FRAGMENTS, COELUTING = "fragments", "coeluting"  # the values of `own_peaks`
# What `joined` needs for this stage. `entry` is its row in the run that is loaded, and is cleared after.
COLUMNS = "NULL::BIGINT AS entry, NULL::VARCHAR AS own_peaks, NULL::VARCHAR AS spectrum_key, false AS is_coisolated"
# Tells a whole spectrum again, whatever share of it a build has stored.
SPECTRUM_KEY = "left(md5(concat_ws(' ', len(mz), mz[1], mz[-1], list_max(intensity))), 16)"

_BLOCK = 512  # matches at a time
_SAMPLE = 400
_OFF_CENTRE = 0.1  # m/z from every isotope of the selected precursor
_FEWEST_PEAKED = 0.2  # in an infusion, a smaller share of the precursors seems to rise and fall

_SEVERAL = "count(DISTINCT replace(peptide, 'I', 'L')) OVER (PARTITION BY {}) > 1"
# Distance says nothing in a run whose precursors are inexact, as an ion trap's are.
_MIXED = f"""
    CREATE OR REPLACE TABLE mixed AS
    WITH placed AS (
        SELECT id, file, place, peptide, rank, is_dia, (mass / charge + {PROTON} - spectrum_mz) * charge AS gap,
            abs(gap - greatest(least(round(gap), 1), -3) * {ISOTOPE_SPACING}) / charge AS distance
        FROM joined JOIN (SELECT entry, place, is_dia FROM spectra) USING (entry)
    )
    SELECT id, is_dia, dense_rank() OVER (ORDER BY place, file) AS spectrum,
        is_dia OR coalesce(rank > 1, false)
            OR (distance > {_OFF_CENTRE} AND median(distance) OVER (PARTITION BY file) < {_OFF_CENTRE / 5})
            AS is_coisolated
    FROM placed QUALIFY is_coisolated OR {_SEVERAL.format("file, place")}
"""
_CARRIED = f"""
    CREATE OR REPLACE TABLE mixed AS
    SELECT id, dense_rank() OVER (ORDER BY file, run, scan) AS spectrum, false AS is_coisolated
    FROM joined WHERE spectrum_mz IS NULL AND scan IS NOT NULL QUALIFY {_SEVERAL.format("file, run, scan")}
"""
_ROWS = f"""
    SELECT id, spectrum, entry, peptide, charge, mass / charge + {PROTON} AS precursor_mz, mz, intensity
    FROM joined JOIN mixed USING (id)
"""
_BEST_FIRST = "ORDER BY spectrum, rank, q_value, score DESC, id"
_KINDS = "SELECT DISTINCT is_dia, fragmentation, analyzer FROM joined JOIN mixed USING (id) ORDER BY ALL"
_OF_KIND = "WHERE is_dia = $1 AND fragmentation IS NOT DISTINCT FROM $2 AND analyzer IS NOT DISTINCT FROM $3"
_SCANS = "SELECT mz, intensity FROM spectra SEMI JOIN needed USING (entry) WHERE entry BETWEEN $1 AND $2 ORDER BY entry"
_TAKEN = pa.schema([*map(MATCHES.field, ("mz", "intensity")), ("id", pa.int64()), ("has_peak", pa.bool_())])
_REPLACE = f"""
    UPDATE joined j SET mz = t.own_mz, intensity = t.own_intensity, own_peaks = $1,
        spectrum_key = {SPECTRUM_KEY}, is_coisolated = t.is_coisolated,
        retention_time = CASE WHEN $2 THEN retention_time END
    FROM (
        SELECT id, mz AS own_mz, intensity AS own_intensity, is_coisolated FROM taken JOIN mixed USING (id)
    ) t WHERE t.id = j.id
"""

Kind = tuple[bool, str | None, str | None]  # is DIA, fragmentation and analyzer


def mark_windows(work: Workspace) -> None:
    """Add `is_dia` to the loaded `spectra`, and give a DIA scan its window where the run does not."""
    spectra = work.run("SELECT * EXCLUDE (mz, intensity) FROM spectra ORDER BY entry")
    work.run("ALTER TABLE spectra ADD COLUMN is_dia BOOLEAN DEFAULT false")
    is_dia, low, high = isolation_of(spectra)
    sql = (
        "UPDATE spectra s SET is_dia = true, isolation_low = low, isolation_high = high FROM w WHERE w.entry = s.entry"
    )
    work.run(sql, w=pa.table({"entry": spectra["entry"], "low": low, "high": high}).filter(is_dia))


def separate(work: Workspace, run: str, instrument_class: str | None) -> None:
    """Take their own peaks for the matches that were just joined to the loaded `spectra`."""
    work.run(_MIXED)
    for kind in work.rows(_KINDS):
        work.load("taken", _TAKEN, _own_peaks(work, run, kind, instrument_class))
        [(count, peaked)] = work.rows("SELECT count(*), count_if(has_peak) FROM taken WHERE len(mz) > 0")
        is_dia = kind[0]
        is_infusion = is_dia and (peaked or 0) < _FEWEST_PEAKED * count
        if is_dia:
            work.notes.add("{run}: {count} DIA matches take the fragments that elute with them.", run=run, count=count)
        else:
            work.notes.add("{run}: {count} matches in mixed spectra take only their own peaks.", run=run, count=count)
        if is_infusion:
            work.notes.add("{run}: nothing elutes, as in a direct infusion, so no retention time is kept.", run=run)
        _replace(work, COELUTING if is_dia else FRAGMENTS, keep_times=not is_infusion)
    work.run("UPDATE joined SET entry = NULL WHERE entry IS NOT NULL")


def separate_carried(work: Workspace) -> None:
    """Results that carry their matched peaks list a shared one whole for each peptide.

    A match keeps all of its peaks or none, so their labels stay true.
    """
    work.run(_CARRIED)
    blocks = work.groups(f"{_ROWS} {_BEST_FIRST}", "spectrum", _BLOCK)
    work.load("taken", _TAKEN, (_taken(rows, Claims.given(Spectra.of(rows))) for rows in blocks))
    _replace(work, FRAGMENTS, keep_times=True)


def _own_peaks(work: Workspace, run: str, kind: Kind, instrument_class: str | None) -> Iterator[pa.Table]:
    is_dia, fragmentation, analyzer = kind
    sample = work.run(f"{_ROWS} {_OF_KIND} ORDER BY rank, q_value, score DESC, id LIMIT {_SAMPLE}", *kind)
    [batch] = sample.combine_chunks().to_batches()
    stated = instrument_class or instruments.class_of(fragmentation, analyzer)
    kinds = kinds_of(stated or (instruments.HCD if is_dia else infer_class(batch)[0]))
    accuracy = Accuracy.of(*_identified(sample), kinds, analyzer)
    windows = work.run("SELECT is_dia, isolation_low, isolation_high, faims_voltage FROM spectra ORDER BY entry")
    with task(f"Separating the peptides of {run}") as advance:
        for rows in work.groups(f"{_ROWS} {_OF_KIND} {_BEST_FIRST}", "spectrum", _BLOCK, *kind):
            claims = Claims.of(*_identified(rows), kinds, accuracy)
            if is_dia:
                around = scans_of_peaks(windows, rows["entry"].to_numpy(), rows["precursor_mz"].to_numpy())
                entries = np.unique(around[around >= 0])
                scans = work.run(_SCANS, int(entries[0]), int(entries[-1]), needed=pa.table({"entry": entries}))
                around = np.where(around < 0, -1, entries.searchsorted(around))
                elution = Elution.of(claims, Spectra.of(scans), around, accuracy.tolerance)
                yield with_columns(_taken(rows, elution.claims.credible()), has_peak=elution.has_peak)
            else:
                yield _taken(rows, claims.credible())
            advance(len(rows))


def _identified(rows: pa.Table) -> tuple[Peptides, NDArray[np.int64], Spectra]:
    return Peptides.parse(rows["peptide"]), ragged.numbers(rows["charge"], np.int64), Spectra.of(rows)


def _taken(rows: pa.Table, claims: Claims) -> pa.Table:
    peaks, shares = claims.peaks, claims.divided(ragged.numbers(rows["spectrum"], np.int64))
    mz, intensity = (
        Spectra(peaks.mz, peaks.intensity * shares.astype(np.float32), peaks.offsets).keep(shares > 0).columns()
    )
    return pa.table({"id": rows["id"], "mz": mz, "intensity": intensity})


def _replace(work: Workspace, how: str, *, keep_times: bool) -> None:
    work.run(_REPLACE, how, keep_times)
    reason = f"that have under {FEWEST_IONS} fragment ions of their own in a mixed spectrum"
    work.skip("joined", "own_peaks IS NOT NULL AND len(mz) = 0", reason)
