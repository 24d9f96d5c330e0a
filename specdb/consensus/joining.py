"""Each accepted match joined to its spectrum.

Engines point at a spectrum in many ways, and not always truthfully. So every way is tried on each run of a file of
results, and the one under which the most precursors agree is used for the whole run.
"""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.chem.masses import ISOTOPE_SPACING, PROTON, mz_of
from specdb.chem.mobility import FAIMS_VOLTAGE
from specdb.consensus import massless, mixtures
from specdb.consensus.workspace import Workspace
from specdb.formats import records, source
from specdb.formats.identifications import diann
from specdb.formats.identifications.match import run_in
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.notes import Notes
from specdb.formats.runs import read_run
from specdb.spectra.centroids import centroided
from specdb.system.progress import task

SAME_PRECURSOR_MZ = 0.1  # between the m/z in the results and in the run, after any whole number of isotopes
ISOTOPES = 3
PEPTIDE_DA = 4.0  # between a peptide and its precursor: wide enough for isotope errors and ion traps
_SAME_MZ = 0.01
# Minutes. A replicate run has the same precursors at nearly the same times, so a run of another name must be exact.
_SAME_TIME, _EXACT_TIME = 0.6 / 60, 0.06 / 60
BELOW_WINDOW = 1.1  # m/z; a peptide this far below an isolation window gets in by its heavier isotopes
_HALF_WINDOW = 1.5  # m/z, for a further peptide of a spectrum whose run gives no window

# The way's name, the match's value and the spectrum's, in order of trust. `place` counts MS2 spectra only, from 0.
# A spectrum with several precursors has one `place`, and an `entry` for each.
_WAYS = (
    ("native id", "native_id", "native_id"),
    ("native id", "native_id", """regexp_extract(native_id, 'NativeID:"([^"]+)"', 1)"""),
    ("title", "title", "native_id"),
    ("index", '"index"', '"index"'),
    ("scan", "scan", "scan"),
    ("position", '"index"', "place"),
    ("position", "scan - 1", '"index"'),
    ("position", "scan - 1", "place"),
    ("position", "scan", '"index"'),
    ("scan", '"index"', "scan"),  # Tide's mzTab
)
_BY_MASS = f"least(greatest(round(mass / ({{}} - {PROTON})), 1), {limits.CHARGE})"
# A match without a charge takes that one of its spectrum's which suits its peptide, or else the one of the two masses.
_CHARGE = f"""coalesce(
    charge, list_min([(abs(z - mass / (precursor_mz - {PROTON})), z) FOR z IN charges])[2],
    {_BY_MASS.format("precursor_mz")}
)::SMALLINT"""
_PAIR = f"id, peptide, mass, {_CHARGE} AS charge, observed_mz, entry, precursor_mz, isolation_low, isolation_high"
_SPECTRUM = "entry, precursor_mz, charges, isolation_low, isolation_high"
_PAIRS = " UNION ALL ".join(
    f"""FROM (
        SELECT {way} AS way, {_PAIR} FROM (SELECT id, peptide, mass, charge, observed_mz, {ours} AS link FROM offered)
        JOIN (SELECT {_SPECTRUM}, {theirs} AS link FROM spectra) USING (link)
    ) QUALIFY row_number() OVER (
        PARTITION BY id ORDER BY abs(precursor_mz - coalesce(observed_mz, mass / charge + 1)), entry
    ) = 1"""
    for way, (_, ours, theirs) in enumerate(_WAYS)
)
# The last resort, for results that do not number their spectra. $3 is the gap in time that is allowed.
_PAIRS_BY_TIME = f"""
    SELECT {len(_WAYS)} AS way, {_PAIR}
    FROM (SELECT *, floor(observed_mz / {_SAME_MZ}) + unnest([-1, 0, 1]) AS link FROM offered) m
    JOIN (SELECT {_SPECTRUM}, retention_time, floor(precursor_mz / {_SAME_MZ}) AS link FROM spectra) s USING (link)
    WHERE abs(observed_mz - precursor_mz) <= {_SAME_MZ} AND abs(m.retention_time - s.retention_time) <= $3
    QUALIFY row_number() OVER (PARTITION BY id ORDER BY abs(m.retention_time - s.retention_time), entry) = 1
"""
_WAY_NAMES = (*(name for name, *_ in _WAYS), "precursor m/z and time")
_WAITING = f"""
    CREATE TABLE waiting AS SELECT m.* EXCLUDE (q_value), a.q_value FROM matches m JOIN accepted a USING (id);
    CREATE TABLE joined AS
    SELECT *, 0::FLOAT AS collision_energy, 0::DOUBLE AS spectrum_mz, '' AS mobility_unit, 0::DOUBLE AS run_time,
        0::DOUBLE AS isolation_low, 0::DOUBLE AS isolation_high, {mixtures.COLUMNS}
    FROM waiting LIMIT 0
"""
_JOINED = f"""
    INSERT INTO joined BY NAME
    SELECT m.* EXCLUDE (annotations) REPLACE (
        p.peptide AS peptide, p.mass AS mass, p.charge AS charge, $1 AS run, s.scan AS scan,
        s.native_id AS native_id, s.mz AS mz,
        s.intensity AS intensity, coalesce(s.retention_time, m.retention_time) AS retention_time,
        coalesce(s.ion_mobility, nullif(m.ion_mobility, 0), nullif(s.faims_voltage, 0)) AS ion_mobility,
        coalesce(s.analyzer, m.analyzer) AS analyzer, coalesce(s.fragmentation, m.fragmentation) AS fragmentation
    ), s.collision_energy, s.precursor_mz AS spectrum_mz, coalesce(s.mobility_unit, CASE
        WHEN coalesce(nullif(m.ion_mobility, 0), s.faims_voltage) = nullif(s.faims_voltage, 0) THEN '{FAIMS_VOLTAGE}'
    END) AS mobility_unit, s.retention_time AS run_time, entry, s.isolation_low, s.isolation_high
    FROM pairs p JOIN waiting m USING (id) JOIN spectra s USING (entry)
"""
# A peptide weighs what its precursor does, or else it was isolated with that.
_FITS = f"""abs(observed_mz - (mass / charge + {PROTON})) * charge <= greatest({PEPTIDE_DA}, 1.5 * charge) OR coalesce(
    mass / charge + {PROTON} BETWEEN isolation_low - {BELOW_WINDOW} AND isolation_high,
    rank > 1 AND mass / charge + {PROTON} - observed_mz BETWEEN -{_HALF_WINDOW + BELOW_WINDOW} AND {_HALF_WINDOW}, false
)"""
_SPECTRA = pa.schema([*records.RUN_SPECTRA, ("place", pa.int64()), ("entry", pa.int64())])
_IN_GROUP = "file = $1 AND run IS NOT DISTINCT FROM $2"


@dataclass
class _Group:
    """The accepted matches of one run in one file of results."""

    file: int
    run: str | None
    size: int
    failure: str | None = None  # the run of its name, and how little of it fitted
    done: bool = False

    def is_named(self, path: Path) -> bool:
        ours, theirs = (unicodedata.normalize("NFKC", name or "").casefold() for name in (self.run, run_in(path.name)))
        return ours == theirs


def join(work: Workspace, runs: list[Path], peptides: PeptideReader, instrument_class: str | None) -> list[Path]:
    """Make the table `joined` of the accepted matches with their peaks. Return the runs that were used."""
    work.run(_WAITING)
    groups = [_Group(*row) for row in work.rows("SELECT file, run, count(*) FROM waiting GROUP BY ALL ORDER BY ALL")]
    # A DIA-NN report points at no spectrum of a run. Its matches have their peaks from its library.
    seeking = [group for group in groups if work.files[group.file].format is not diann]
    strays = [group for group in seeking if not any(map(group.is_named, runs))]
    used = []
    # In the second round, a run that nothing fitted is tried on what is left, in case names were swapped.
    for second_round in (False, True):
        for path in runs:
            if second_round:
                offered = [g for g in groups if g.failure and not g.is_named(path) and path not in used]
            else:
                offered = [group for group in seeking if group.is_named(path) or group in strays]
            if offered := [group for group in offered if not group.done]:
                work.load("spectra", _SPECTRA, _spectra(path, work.notes))
                mixtures.mark_windows(work)
                for group in offered:
                    _offer(work, group, path, peptides)
                _skip_unfit(work)
                mixtures.separate(work, path.name, instrument_class)
                used += [path] * any(group.done for group in offered)
    for group in groups:
        _settle_rest(work, group, bool(runs) and group in seeking)
    for path in runs:
        if path not in used:
            work.notes.add(
                "{run}: not used, since no accepted match needs a spectrum from it.", run=path.name, warn=True
            )
    work.skip("joined", "charge IS NULL", "that have no charge, nor a precursor m/z to tell it by", warn=True)
    _skip_unfit(work)
    mixtures.separate_carried(work)
    return used


def _skip_unfit(work: Workspace) -> None:
    reason = "whose precursor disagrees with their peptide (an open search, or a fixed modification for --fixed-mod)"
    work.skip("joined", f"NOT ({_FITS})", reason, warn=True)
    work.skip("joined", "coalesce(list_max(intensity), 0) = 0", "whose spectrum has no peaks", warn=True)


def _spectra(path: Path, notes: Notes) -> Iterator[pa.RecordBatch]:
    count = profiles = spectra = 0
    with task(f"Reading {path.name}") as advance:
        for batch in read_run(path):
            profiles += batch["is_profile"].true_count
            places = spectra + np.unique(ragged.numbers(batch["index"], np.int64), return_inverse=True)[1]
            entries = count + np.arange(len(batch))
            yield pa.record_batch([*centroided(batch).columns, places, entries], _SPECTRA.names)
            count, spectra = count + len(batch), places[-1] + 1
            advance(len(batch))
    if profiles:
        notes.add("{run}: {count} profile spectra were centroided.", run=path.name, count=profiles)


def _offer(work: Workspace, group: _Group, path: Path, peptides: PeptideReader) -> None:
    """Join the group to the loaded run, if it is of that run."""
    where = (group.file, group.run)
    pairs = work.run(f"WITH offered AS (FROM waiting WHERE {_IN_GROUP}) FROM ({_PAIRS}) ORDER BY way, id", *where)
    pairs, peptides = massless.settled(work, pairs, peptides, _agrees)
    agrees, ways = _agrees(pairs), ragged.numbers(pairs["way"], np.int64)
    way = int(np.bincount(ways[agrees], minlength=1).argmax()) if agrees.any() else int(ways.min(initial=len(_WAYS)))
    found, agreed = int((ways == way).sum()), int((agrees & (ways == way)).sum())
    # A few precursors agree by chance. A run of the right name may be an extract; another must fit most matches.
    if not agreed or 2 * agreed < (found if group.is_named(path) else group.size):
        gap = _SAME_TIME if group.is_named(path) else _EXACT_TIME
        pairs = work.run(f"WITH offered AS (FROM waiting WHERE {_IN_GROUP}) {_PAIRS_BY_TIME}", *where, gap)
        if 2 * len(pairs) < group.size:
            if group.is_named(path):
                group.failure = f"{path.name} ({found:,} are in it, {agreed:,} with the same precursor)"
            return
        way, agreed = len(_WAYS), len(pairs)
        agrees, ways = np.ones(agreed, bool), np.full(agreed, way)
    group.done = True
    name = work.files[group.file].path.name
    if not group.is_named(path):
        taken = f'"{group.run or ""}" is taken to be {path.name}'
        work.notes.add("{file}: run {run}, where its precursors agree.", file=name, run=taken)
    message = "{file}: {count} matches joined to {run} by {way}."
    work.notes.add(message, file=name, count=agreed, run=path.name, way=_WAY_NAMES[way])
    peptides.report(name, work.notes)
    work.run(_JOINED, source.run_name(path), pairs=pairs.filter(agrees & (ways == way)))
    work.run("DELETE FROM waiting WHERE id IN (SELECT id FROM joined)")
    unpeaked = f"{_IN_GROUP} AND len(mz) = 0"
    differing = pairs["id"].filter(~agrees & (ways == way)).to_pylist()
    differs = f"{unpeaked} AND id IN (SELECT unnest($3::BIGINT[]))"
    reason = "whose precursor differs from their spectrum's in {}"
    work.skip("waiting", differs, reason, *where, differing, warn=True, about=path.name)
    work.skip("waiting", unpeaked, "whose spectrum is not in {}", *where, warn=True, about=path.name)


def _settle_rest(work: Workspace, group: _Group, runs_given: bool) -> None:
    """What found no spectrum goes in with the peaks that it carries, if any."""
    where = (group.file, group.run)
    missing = "of run {}, which no file in --spectra fits" if runs_given else "that carry no peaks"
    reason, run = "that do not fit {}" if group.failure else missing, f'"{group.run or ""}"'
    work.skip("waiting", f"{_IN_GROUP} AND len(mz) = 0", reason, *where, warn=True, about=group.failure or run)
    charge = _BY_MASS.format("observed_mz")
    work.run(f"UPDATE waiting SET charge = {charge} WHERE {_IN_GROUP} AND charge IS NULL AND observed_mz > 0", *where)
    [(carried,)] = work.rows(f"INSERT INTO joined BY NAME FROM waiting WHERE {_IN_GROUP}", *where)
    if carried and runs_given:
        message = "{file}: {count} matches of run {run} were not joined, so their own peaks are used."
        work.notes.add(message, file=work.files[group.file].path.name, count=carried, run=run, warn=True)


def _agrees(pairs: pa.Table) -> NDArray[np.bool_]:
    """Whether the spectrum's precursor is the one in the results or, if they give none, that of the peptide."""
    observed, spectrum, charge, low, high, mass = (
        ragged.numbers(pairs[name], float)
        for name in ("observed_mz", "precursor_mz", "charge", "isolation_low", "isolation_high", "mass")
    )
    expected = np.where(np.isnan(observed), mz_of(mass, charge), observed)
    gap = (expected - spectrum) * charge
    isotopes = np.rint(gap / ISOTOPE_SPACING).clip(-ISOTOPES, ISOTOPES) * ISOTOPE_SPACING
    near = np.where(np.isnan(observed), abs(gap) <= PEPTIDE_DA, abs(gap - isotopes) / charge <= SAME_PRECURSOR_MZ)
    return near | ((low - BELOW_WINDOW <= expected) & (expected <= high))  # it was isolated with the selected one
