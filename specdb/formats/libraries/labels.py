"""Peak labels for an export: those that the source gave, and those that follow from the peptide."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem import ions


def flat_labels(labels: pa.ListArray, counts: np.ndarray) -> pa.StringArray:
    """A label for each peak of spectra with these counts of peaks; null in a spectrum that has no labels."""
    labelled = ragged.numbers(labels.value_lengths().fill_null(-1), np.int64) == counts
    if labelled.all():
        return labels.flatten()
    has_label = np.repeat(labelled, counts)
    return labels.filter(labelled).flatten().take(pa.array(np.cumsum(has_label) - 1, mask=~has_label))


def given_labels(batch: pa.RecordBatch) -> pa.StringArray:
    """The source's label of each peak, on one line and without quotes; null where it gave none."""
    labels = _cleaned(_stored_labels(batch))
    return pc.if_else(pc.equal(labels, ""), None, labels)


def _stored_labels(batch: pa.RecordBatch) -> pa.StringArray:
    return flat_labels(batch["annotations"], ragged.numbers(batch["mz"].value_lengths(), np.int64))


def _cleaned(labels: pa.StringArray) -> pa.StringArray:
    letters = ragged.text_bytes(labels)[0]
    is_dirty = ((letters < ord(" ")) | (letters == ord('"'))).any()
    return pc.replace_substring_regex(labels, r'[\x00-\x1f"]', " ") if is_dirty else labels


def computed_labels(batch: pa.RecordBatch) -> pa.DictionaryArray:
    """The mzPAF name of the fragment that explains each peak, such as `y7-H2O^2`, or `?`."""
    from specdb.chem import fragments, labelling  # Numba, which most exports do without
    from specdb.chem.peptides import Peptides

    peptides, charges = Peptides.parse(batch["peptide"]), ragged.numbers(batch["charge"], np.int64)
    mz, offsets = ragged.flatten(batch["mz"], np.float32)
    settings = pa.table(batch.select(["instrument_class", "analyzer"])).append_column("row", [np.arange(len(batch))])
    groups = settings.group_by(["instrument_class", "analyzer"], use_threads=False).aggregate([("row", "list")])
    codes = np.zeros(len(mz), np.int64)
    for name, analyzer, listed in zip(*groups.columns, strict=True):
        name, analyzer, rows = name.as_py(), analyzer.as_py(), listed.values.to_numpy()
        flat, bounds = ragged.gather(offsets, rows)
        tolerance, kinds = labelling.tolerance_of(name, analyzer), labelling.kinds_of(name)
        codes[flat] = fragments.annotate(peptides.take(rows), charges[rows], mz[flat], bounds, tolerance, kinds)
    names, places = ions.distinct_labels(codes, np.repeat(peptides.lengths, np.diff(offsets)))
    return pa.DictionaryArray.from_arrays(places, pa.array(names, pa.string()))


def labels_like(batch: pa.RecordBatch, pattern: str) -> pa.DictionaryArray:
    """The first word of the source's label where it matches `pattern`, and else the computed label."""
    given = _stored_labels(batch).fill_null("").dictionary_encode()
    words = pc.list_element(pc.split_pattern(_cleaned(given.dictionary), " ", max_splits=1), 0)
    fitting, places = ragged.numbers(pc.match_substring_regex(words, pattern), bool), given.indices.to_numpy()
    if not fitting.all():
        computed = computed_labels(batch)
        places = np.where(fitting[places], places, len(words) + computed.indices.to_numpy())
        words = pa.concat_arrays([pc.if_else(fitting, words, "?"), computed.dictionary])
    return pa.DictionaryArray.from_arrays(places, words)
