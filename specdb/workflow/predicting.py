"""`predict`: spectra for a digest or a list of ions, stored in order of m/z and committed as they come."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.alignment.aligning import align_new
from specdb.alignment.gradients import TimeScale
from specdb.alignment.listing import is_aligned
from specdb.arrays import ragged
from specdb.chem import instruments
from specdb.chem.keys import KeySet, text_keys
from specdb.chem.masses import mz_of
from specdb.chem.mobility import INVERSE_MOBILITY, inverse_mobility_of
from specdb.chem.predicted import shift_column
from specdb.chem.rules import Digestion, ModRule
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.predict.interface import Predictor
from specdb.predict.mobility import MobilityModel
from specdb.predict.models import MOBILITY, RETENTION, Models
from specdb.predict.retention import RetentionModel
from specdb.predict.settings import Acquisition
from specdb.store.imported import IMPORTED
from specdb.store.mobility import complete_mobility
from specdb.store.snapshot import Snapshot
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.store.unfinished import FASTA, PEPTIDES, Unfinished, digestion_flags, model_flags, read_marks, set_marks
from specdb.system import cluster, progress
from specdb.workflow.digests import add_digests, digested_from, filed_under
from specdb.workflow.ion_lists import read_ions
from specdb.workflow.protein_mapping import ComingPredictions
from specdb.workflow.proteins import note_unmapped
from specdb.workflow.proteome import Precursors, Proteome, read_all_proteins

BATCH = 8192
_IONS_A_PART = 400_000  # an interruption loses at most this many
_OWN = "mz IS NULL AND instrument_class = ?"
_ROUNDING = 1e-4  # by which two sums of one peptide's m/z could differ, with room to spare

Part = Callable[[], list[Precursors]]  # the ions of one range of m/z, in batches
Filing = Callable[[Precursors], pa.Array]  # the source_id of each ion


@dataclass(frozen=True)
class Forecaster:
    """Turns ions into rows of `stored_predictions`."""

    name: str
    predictor: Predictor
    retention: RetentionModel
    mobility: MobilityModel
    instrument_class: str
    scale: TimeScale = field(default_factory=TimeScale)

    @classmethod
    def of(cls, models: Models, name: str, predictor: Predictor) -> "Forecaster":
        """One model of fragments, with the library's retention and mobility."""
        scale = TimeScale.of(models.store.snapshot)
        return cls(name, predictor, models.retention, models.mobility, models.instrument_class, scale)

    def rows(self, ions: Precursors) -> pa.Table:
        prediction = self.predictor.predict(ions.peptides, ions.charges)
        spectra = prediction.spectra
        columns = {
            "peptide": ions.proforma,
            "sequence": ions.peptides.sequences(),
            "charge": ions.charges,
            "precursor_mz": ions.mz,
            "ions": ragged.lists(spectra.ions, spectra.offsets),
            "levels": ragged.lists(spectra.levels, spectra.offsets),
            "shifts": shift_column(ions.peptides),
            "confidence": prediction.confidence,
            "neighbor_score": pa.nulls(len(ions), pa.float32())
            if prediction.neighbor_score is None
            else prediction.neighbor_score,
        }
        constants = {"instrument_class": self.instrument_class, "model": self.name}
        return pa.table(columns | self.coordinates(ions) | _repeated(constants, len(ions)))

    def coordinates(self, ions: Precursors) -> dict[str, Any]:
        """The columns of retention and mobility. They are rounded, far below their errors, so that they compress."""
        irt = self.retention.predict(ions.peptides).astype(np.float64).round(2)
        ccs = self.mobility.predict(ions.peptides, ions.charges).astype(np.float64).round(1)
        mobility = inverse_mobility_of(ccs, ions.mz, ions.charges).round(4)
        units = _repeated({"rt_scale": self.scale.name, "mobility_unit": INVERSE_MOBILITY}, len(ions))
        return {"retention_time": self.scale.times(irt), "irt": irt, "ccs": ccs, "ion_mobility": mobility, **units}

    def filed_rows(self, piece: tuple[Precursors, pa.Array]) -> pa.Table:
        """The rows of some ions, each with its source_id."""
        ions, source_ids = piece
        return self.rows(ions).append_column("source_id", source_ids)


def _repeated(constants: Mapping[str, str], count: int) -> dict[str, pa.Array]:
    return {name: pa.repeat(value, count) for name, value in constants.items()}


def classes_of(store: Store, table: str, where: str = "true") -> list[str]:
    if not store.count(table):
        return []
    return store.query(f"SELECT DISTINCT instrument_class FROM {table} WHERE {where} ORDER BY 1")[0].to_pylist()


def classes_to_predict(store: Store, stated: str | None) -> list[str]:
    """The class that was asked for, or else each that the library holds."""
    classes = [stated] if stated else classes_of(store, "consensus_spectra") or classes_of(store, "stored_predictions")
    if not classes:
        progress.log.info("The library has no spectra, so predicting for hcd. --instrument-class chooses another.")
    return classes or [instruments.HCD]


def modification_names(digestion: Digestion) -> list[str]:
    return [ModRule.parse(rule).modification.name for rule in (*digestion.fixed_mods, *digestion.variable_mods)]


def digest_parts(proteome: Proteome) -> list[Part]:
    """The digest at each of its charges, cut into ranges of m/z."""
    charges, step = proteome.digestion.charges, 100
    sample = np.sort(np.concatenate([mz_of(proteome.forms.masses[::step], charge) for charge in charges]))
    edges = np.unique(np.r_[0, sample[:: _IONS_A_PART // step][1:], np.inf])

    def part(low: float, high: float) -> Part:
        def batches() -> list[Precursors]:
            found = []
            for charge in charges:
                first, last = np.searchsorted(mz_of(proteome.forms.masses, charge), [low, high])
                found += [
                    Precursors.at(proteome.forms.take(np.arange(at, min(at + BATCH, last))), charge)
                    for at in range(first, last, BATCH)
                ]
            return found

        return batches

    return [part(low, high) for low, high in pairwise(edges)]


def list_parts(ions: Precursors) -> list[Part]:
    order = np.argsort(ions.mz, kind="stable")

    def part(rows: np.ndarray) -> Part:
        return lambda: [ions.take(rows[at : at + BATCH]) for at in range(0, len(rows), BATCH)]

    return [part(order[at : at + _IONS_A_PART]) for at in range(0, len(order), _IONS_A_PART)]


def refresh(store: Store, tx: Transaction, models: Models, current: Forecaster, coming: ComingPredictions) -> int:
    """Predict again the ions of one class whose model is out of date, each with the model that made it."""
    instrument_class = models.instrument_class
    sql = f"SELECT DISTINCT model FROM stored_predictions WHERE {_OWN}"
    names = tx.query(sql, [instrument_class])[0].to_pylist() if tx.count("stored_predictions") else []
    used = [*names, RETENTION, MOBILITY]
    if not names or (not store.stale(instrument_class) - {"decoys"} and all(map(models.is_current, used))):
        return 0
    casters = {current.name: current}
    for name in set(names) - {current.name}:
        casters[name] = Forecaster.of(models, *models.predictor(name))
    coming.include_stored(tx)
    drop_predicted_decoys(tx, instrument_class)
    tx.delete("stored_predictions", _OWN, [instrument_class])

    sql = f"SELECT peptide, charge, source_id FROM stored_predictions WHERE {_OWN} AND model = ?"
    count = 0
    with progress.task("Refreshing predictions"):
        for name in names:
            batches = tx.base.batches(sql, [instrument_class, name], BATCH)
            pieces = ((Precursors.of(batch), batch["source_id"]) for batch in batches)
            count += coming.append(tx, cluster.spread(Forecaster.filed_rows, casters[name], pieces))
    return count


def drop_predicted_decoys(tx: Transaction, instrument_class: str) -> None:
    """A decoy that an earlier model predicted does not mirror what a new one predicts."""
    if tx.delete("stored_decoys", _OWN, [instrument_class]):
        tx.delete("stored_decoys")
        progress.log.info("The decoys were made by an earlier model, and are dropped. Run `specdb decoys` again.")


def fill(
    tx: Transaction, caster: Forecaster, batches: Sequence[Precursors], filing: Filing, coming: ComingPredictions
) -> Counter[str]:
    """Predict the ions that the library has no prediction of, or has one of from another model of ours."""
    batches = [ions for ions in batches if len(ions)]
    if not batches:
        return Counter()
    span = min(ions.mz.min() for ions in batches) - _ROUNDING, max(ions.mz.max() for ions in batches) + _ROUNDING
    kept, outdone = _present(tx.state, caster, span)
    keys = [text_keys(ions.proforma, ions.charges) for ions in batches]
    missing = [ions.take(~kept.holds(own)) for ions, own in zip(batches, keys, strict=True)]
    outdone = outdone.filter(
        KeySet(np.concatenate(keys)).holds(text_keys(outdone["peptide"], outdone["charge"].to_numpy()))
    )
    if len(outdone):
        drop_predicted_decoys(tx, caster.instrument_class)
        where = f"{_OWN} AND (peptide, charge) IN (SELECT (peptide, charge) FROM outdone)"
        tx.delete("stored_predictions", where, [caster.instrument_class], outdone=outdone)
    pieces = ((ions, filing(ions)) for ions in missing if len(ions))
    added = coming.append(tx, cluster.spread(Forecaster.filed_rows, caster, pieces))
    return Counter(predicted=added, present=sum(map(len, batches)) - added)


def _present(state: Snapshot, caster: Forecaster, span: tuple[float, float]) -> tuple[KeySet, pa.Table]:
    """In a range of m/z: the predictions that stay, and those of our other models."""
    columns = ["peptide", "charge", "instrument_class", "model"]
    schema = pa.schema(state.schema.tables["stored_predictions"].field(name) for name in columns)
    rows = pa.Table.from_batches(list(state.scan("stored_predictions", columns, span)), schema)
    rows = rows.filter(pc.equal(rows["instrument_class"], caster.instrument_class))
    stays = pc.is_in(rows["model"], pa.array([caster.name, IMPORTED]))
    kept = rows.filter(stays)
    return KeySet(text_keys(kept["peptide"], kept["charge"].to_numpy())), rows.filter(pc.invert(stays))


def in_transactions(
    store: Store,
    parameters: Mapping[str, Any],
    steps: Iterable[Callable[[Transaction], None]],
    work: Sequence[Unfinished],
) -> None:
    """Commit step by step, so that the same command resumes after an interruption. A file is written only once.

    From the first step that changes anything until the last, the library is marked with the `work` that is unfinished.
    """
    remaining = list(steps)
    groups = [remaining] if store.is_file else [remaining[:2], *([step] for step in remaining[2:])]
    begun = False
    for group in groups:
        with store.write("predict", parameters, continues=begun) as tx:
            marked = read_marks(tx.staleness.unfinished)
            if begun and not set(work) <= set(marked):
                cause = "another command took back a part of this prediction"
                raise input_error(store.path, cause, fix="Run the command again.")
            for step in group:
                step(tx)
            others = [reduce(Unfinished.after, work, each) for each in marked]
            if group is groups[-1]:
                set_marks(tx, others)
            elif tx.changed:
                set_marks(tx, [*others, *work])
                begun = True


def predict(
    store: Store,
    fasta: Sequence[Path],
    peptides: Path | None,
    digestion: Digestion,
    model: str,
    instrument_class: str | None,
    seed: int,
    skip_invalid: bool,
    decoy_tag: str | None = None,
    asked: Acquisition | None = None,
) -> dict[str, int]:
    store.refresh()
    if not (fasta or peptides or store.count("stored_predictions") or store.count("consensus_spectra")):
        raise SpecdbError("nothing to predict. Give --fasta or --peptides.")
    counts = Counter(predicted=0, refreshed=0, present=0, invalid=0)
    files = read_all_proteins(fasta, decoy_tag)
    given = [*((FASTA, path) for path in files), *([(PEPTIDES, peptides)] if peptides else [])]
    ids = {path: source.sha256(path)[:16] for _, path in given}
    parts: list[tuple[Part, Filing]] = []
    tags: list[str] = []
    coming = ComingPredictions()
    if peptides:
        ions, counts["invalid"] = read_ions(peptides, skip_invalid)
        coming = ComingPredictions(ions.peptides.sequences())
        parts += [(part, partial(filed_under, [ids[peptides]], [])) for part in list_parts(ions)]
        tags += ions.peptides.tags
    if files:
        proteome = Proteome.of(list(files.values()), digestion)
        filing = partial(filed_under, [ids[path] for path in files], digested_from(list(files.values())[:-1], proteome))
        parts += [(part, filing) for part in digest_parts(proteome)]
        tags += modification_names(digestion)
    if not is_aligned(store.snapshot):  # the models learn from iRT, which a library of format version 1 lacks
        with store.write("align", {}) as tx:
            align_new(tx)
            complete_mobility(tx)
    all_models = [Models(store, name, seed, asked) for name in classes_to_predict(store, instrument_class)]
    casters = [Forecaster.of(models, *models.predictor(model)) for models in all_models]
    for models, caster in zip(all_models, casters, strict=True):
        models.warn_of_limits(caster.name, tags)

    def begin(tx: Transaction) -> None:
        if peptides:
            tx.add_source(peptides, "peptides", "text", source.sha256(peptides))
        if files:
            add_digests(tx, files, proteome)
        coming.begin(tx, is_digest=bool(files))
        for models, caster in zip(all_models, casters, strict=True):
            counts["refreshed"] += refresh(store, tx, models, caster, coming)
            models.save(tx)
        coming.revise_stored(tx)
        if files:
            note_unmapped(tx)

    def step(part: Part, filing: Filing, tx: Transaction) -> None:
        batches = part()
        for caster in casters:
            counts.update(fill(tx, caster, batches, filing, coming))
        advance(1)

    named = {
        "fasta": [path.name for path in fasta],
        "peptides": peptides and peptides.name,
        "model": model,
        "seed": seed,
        "instrument_class": instrument_class,
        **{name: value for name, value in asdict(asked or Acquisition()).items() if value},
    }
    inputs = tuple((flag, str(path.absolute()), ids[path]) for flag, path in given)
    tag = () if decoy_tag is None else ("--decoy-tag", decoy_tag)
    flags = (*digestion_flags(digestion), *tag) if files else (), model_flags(model, seed)
    work = [Unfinished(inputs, caster.instrument_class, *flags) for caster in casters]
    with progress.task("Predicting", len(parts)) as advance:
        steps: list[Callable[[Transaction], None]] = [begin, *(partial(step, *part) for part in parts)]
        in_transactions(store, named | (asdict(digestion) if files else {}), steps, work)
    return dict(counts)
