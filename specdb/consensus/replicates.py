"""Joined matches as rows of replicate_spectra: with a class, and new to the library."""

import pyarrow as pa

from specdb.chem import instruments
from specdb.chem.masses import PROTON
from specdb.consensus.mixtures import COELUTING, SPECTRUM_KEY
from specdb.consensus.workspace import Workspace
from specdb.formats.identifications.scores import oriented_name
from specdb.formats.libraries.inference import evidence_of, infer_class
from specdb.store import edited
from specdb.store.imported import how_to_replace
from specdb.store.mobility import with_mobility
from specdb.store.schema import ION
from specdb.store.transaction import Transaction
from specdb.system.progress import log

_SAMPLE = 400
_LOW_RESOLUTION_ERROR = 0.02  # m/z
_OWN_MZ = 0.01

# Searches that name different peptides for one precursor cannot both be right. A peptide that two give stands,
# and so does one of a mixture.
_CONTRADICTED = """own_peaks IS NULL AND id IN (
    SELECT id FROM (
        SELECT id, count(DISTINCT file) OVER (PARTITION BY run, scan, native_id, charge) AS searches,
            count(DISTINCT file) OVER (PARTITION BY run, scan, native_id, charge, replace(peptide, 'I', 'L')) AS votes
        FROM joined WHERE spectrum_mz IS NOT NULL
    ) WHERE searches > 1 AND votes = 1
)"""
_KINDS = (
    f"SELECT run, fragmentation, analyzer, bool_or(own_peaks = '{COELUTING}') FROM joined GROUP BY ALL ORDER BY ALL"
)
_OF_KIND = "run IS NOT DISTINCT FROM {} AND fragmentation IS NOT DISTINCT FROM {} AND analyzer IS NOT DISTINCT FROM {}"
_FRESH = rf"""
    CREATE TABLE fresh AS
    SELECT id, peptide, regexp_replace(peptide, '\[([^\[\]]|\[[^\[\]]*\])*\]|-', '', 'g') AS sequence, charge,
        mass / charge + {PROTON} AS precursor_mz, instrument_class, mz, intensity,
        CASE WHEN len(annotations) > 0 THEN annotations END AS annotations,
        nullif(j.proteins, []) AS proteins, nullif(j.proteins, []) AS reported_proteins,
        nullif(j.genes, []) AS genes, nullif(j.genes, []) AS reported_genes,
        -- The m/z of a window, or of the precursor that it was set for, is not a co-isolated peptide's.
        CASE WHEN is_coisolated IS NOT true OR abs(observed_mz - mass / charge - {PROTON}) < {_OWN_MZ}
            THEN coalesce(observed_mz, spectrum_mz) END AS reported_mz,
        j.fragmentation, j.analyzer, collision_energy,
        retention_time, CASE WHEN retention_time IS NOT NULL THEN 'minutes' END AS rt_scale, ion_mobility, score,
        mobility_unit, NULL::DOUBLE AS ccs, 1 AS replicates, q_value,
        coalesce(j.run, f.name) AS run, scan, f.source_id, record AS source_record,
        map_from_entries(list_filter([
            {{'key': 'native_id', 'value': native_id}},
            {{'key': 'score_name', 'value': CASE WHEN score IS NOT NULL THEN n.oriented END}},
            {{'key': 'low_resolution', 'value': CASE WHEN is_low_resolution THEN 'true' END}},
            {{'key': 'own_peaks', 'value': own_peaks}},
            {{'key': 'spectrum_key', 'value': spectrum_key}}
        ], lambda pair: pair.value IS NOT NULL)) AS attributes,
        hash(mz, intensity) AS peaks_hash
    FROM joined j JOIN files f USING (file) LEFT JOIN score_names n USING (score_name)
    JOIN kinds k ON j.{_OF_KIND.format("k.run", "k.fragmentation", "k.analyzer").replace("AND ", "AND j.")};
    DROP TABLE joined; DROP TABLE waiting
"""
# A spectrum is known by its peaks, so that a renamed or converted file adds nothing.
_MEASUREMENT = f"{ION}, coalesce(scan, -1), peaks_hash"
_REPEATED = f"""id IN (
    SELECT id FROM fresh QUALIFY row_number() OVER (PARTITION BY {_MEASUREMENT} ORDER BY q_value NULLS LAST, id) > 1
)"""
_KNOWN = f"({_MEASUREMENT}) IN (SELECT ({_MEASUREMENT}) FROM (SELECT *, hash(mz, intensity) AS peaks_hash FROM known))"
# The share of a mixed spectrum depends on what else was accepted, so there the whole spectrum tells a measurement.
_IS_SHARE = "attributes['spectrum_key'] IS NOT NULL"
_WHOLE = f"{ION}, coalesce(scan, -1), coalesce(attributes['spectrum_key'], {SPECTRUM_KEY})"
_REPEATED_SHARE = f"""id IN (
    SELECT id FROM fresh SEMI JOIN (FROM fresh WHERE {_IS_SHARE}) USING ({ION}, scan)
    QUALIFY row_number() OVER (PARTITION BY {_WHOLE} ORDER BY {_IS_SHARE} DESC, q_value NULLS LAST, id) > 1
)"""
_KNOWN_SHARE = f"""({_WHOLE}) IN (SELECT ({_WHOLE}) FROM known WHERE {_IS_SHARE})
    OR {_IS_SHARE} AND ({_WHOLE}) IN (SELECT ({_WHOLE}) FROM known)"""
_EDITED = f"""{edited.KEY} IN (SELECT {edited.KEY} FROM edited)
    OR hash({ION}, run, scan) IN (SELECT hash({ION}, run, scan) FROM edited WHERE scan IS NOT NULL)"""
_OUTDATED = f"""
    SELECT count(*) FROM replicate_spectra ANTI JOIN now USING (source_record, {ION})
    WHERE source_id = $1 AND run IN (SELECT run FROM now)
"""


def prepare(work: Workspace, tx: Transaction, instrument_class: str | None) -> None:
    """Make the tables `fresh`, of the replicates to add, `named`, of the ions that the results name, and `known`, of
    those ions' replicates in the library.
    """
    work.skip("joined", _CONTRADICTED, "whose spectrum another search gives to another peptide", warn=True)
    names = [name for (name,) in work.rows("SELECT DISTINCT score_name FROM joined WHERE score_name IS NOT NULL")]
    work.run(
        _FRESH,
        kinds=_classes(work, instrument_class),
        score_names=pa.table([names, map(oriented_name, names)], _texts("score_name", "oriented")),
        files=pa.table(
            {
                "file": range(len(work.files)),
                "name": [file.path.name.encode(errors="replace").decode() for file in work.files],
                "source_id": [file.sha256[:16] for file in work.files],
            }
        ),
    )
    _add_mobility(work)
    _warn_of_earlier_options(work, tx)
    work.skip("fresh", f"{_REPEATED} OR {_REPEATED_SHARE}", "that repeat another's spectrum and peptide")
    work.run(f"CREATE TABLE named AS SELECT DISTINCT {ION} FROM fresh")
    stored = tx.batches(f"FROM replicate_spectra SEMI JOIN ions USING ({ION})", rows=4096, ions=work.run("FROM named"))
    work.load("known", tx.base.schema.tables["replicate_spectra"], stored)
    work.skip("fresh", f"{_KNOWN} OR {_KNOWN_SHARE}", "that the library has already")
    if tx.count(edited.TABLE):
        work.load("edited", tx.base.schema.tables[edited.TABLE], tx.scan(edited.TABLE))
        work.skip("fresh", _EDITED, "that an edit has deleted or changed")


def _add_mobility(work: Workspace) -> None:
    columns = "id, ion_mobility, mobility_unit, ccs, precursor_mz, charge"
    rows = work.run(f"SELECT {columns} FROM fresh WHERE ion_mobility IS NOT NULL")
    sql = "UPDATE fresh SET mobility_unit = m.mobility_unit, ccs = m.ccs FROM m WHERE m.id = fresh.id"
    work.run(sql, m=with_mobility(rows))


def _warn_of_earlier_options(work: Workspace, tx: Transaction) -> None:
    """A build only adds, so what an earlier one took from the same results under other options stays."""
    for file in work.files:
        if tx.has_source(file.sha256):
            now = work.run(f"SELECT source_record, run, {ION} FROM fresh WHERE source_id = $1", file.sha256[:16])
            if count := tx.query(_OUTDATED, [file.sha256[:16]], now=now)[0][0].as_py():
                log.warning(
                    f"{file.path.name}: an earlier build stored {count:,} of its matches that these options leave out, "
                    f"or give another peptide or instrument class. They stay. "
                    + how_to_replace(tx, file.sha256, "build")
                )


def _texts(*names: str) -> pa.Schema:
    return pa.schema(dict.fromkeys(names, pa.string()))


def _classes(work: Workspace, given: str | None) -> pa.Table:
    """The instrument class of each run's each way of acquiring, and whether only its peaks show a low resolution."""
    kinds = []
    reasons: dict[str, str] = {}
    for run, fragmentation, analyzer, is_dia in work.rows(_KINDS):
        found, is_low_resolution = given or instruments.class_of(fragmentation, analyzer), False
        if not found or not analyzer:
            sample = work.run(
                f"""SELECT peptide, mass / charge + {PROTON} AS precursor_mz, mz, intensity FROM joined
                WHERE {_OF_KIND.format("$1", "$2", "$3")}
                ORDER BY own_peaks IS NOT NULL, q_value, score DESC, id LIMIT {_SAMPLE}""",
                *(run, fragmentation, analyzer),
            )
            [batch] = sample.combine_chunks().to_batches()
            is_low_resolution = not analyzer and evidence_of(batch).error > _LOW_RESOLUTION_ERROR
            if not found:
                found, why = (instruments.HCD, "it is DIA") if is_dia else infer_class(batch)
                # The runs of one class share a message, which gives the first one's figures.
                message = "{run}: taken as class {found}, since {why}. If not, give --instrument-class."
                work.notes.add(message, run=str(run), found=found, why=reasons.setdefault(found, why))
        kinds.append([run, fragmentation, analyzer, found, is_low_resolution])
    schema = _texts("run", "fragmentation", "analyzer", "instrument_class").append(
        pa.field("is_low_resolution", pa.bool_())
    )
    return pa.Table.from_pylist([dict(zip(schema.names, kind, strict=True)) for kind in kinds], schema)
