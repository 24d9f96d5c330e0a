"""Peak labels for an export: those that the source gave, and those that follow from the peptide."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem import ions


def flat_labels(labels: pa.ListArray, counts: np.ndarray) -> pa.StringArray:
    """A label for each peak of spectra with these counts of peaks; null in a spectrum that has no labels."""
    labelled = ragged.numbers(labels.value_lengths().fill_null(-1), np.int64) == counts
    has_label = np.repeat(labelled, counts)
    return labels.filter(labelled).flatten().take(pa.array(np.cumsum(has_label) - 1, mask=~has_label))


def given_labels(batch: pa.RecordBatch) -> pa.StringArray:
    """The source's label of each peak, on one line and without quotes; null where it gave none."""
    labels = flat_labels(batch["annotations"], ragged.numbers(batch["mz"].value_lengths(), np.int64))
    letters = ragged.text_bytes(labels)[0]
    if ((letters < ord(" ")) | (letters == ord('"'))).any():
        labels = pc.replace_substring_regex(labels, r'[\x00-\x1f"]', " ")
    return pc.if_else(pc.equal(labels, ""), None, labels)


def computed_labels(batch: pa.RecordBatch) -> pa.StringArray:
    """The mzPAF name of the fragment that explains each peak, such as `y7-H2O^2`, or `?`."""
    from specdb.chem import fragments, labelling  # Numba, which most exports do without
    from specdb.chem.peptides import Peptides

    peptides, charges = Peptides.parse(batch["peptide"]), ragged.numbers(batch["charge"], np.int64)
    mz, offsets = ragged.flatten(batch["mz"], np.float32)
    settings = list(zip(batch["instrument_class"].to_pylist(), batch["analyzer"].to_pylist(), strict=True))
    codes = np.zeros(len(mz), np.int64)
    for name, analyzer in set(settings):
        rows = np.flatnonzero([setting == (name, analyzer) for setting in settings])
        flat, bounds = ragged.gather(offsets, rows)
        tolerance, kinds = labelling.tolerance_of(name, analyzer), labelling.kinds_of(name)
        codes[flat] = fragments.annotate(peptides.take(rows), charges[rows], mz[flat], bounds, tolerance, kinds)
    names, places = ions.distinct_labels(codes, np.repeat(peptides.lengths, np.diff(offsets)))
    return pa.array(names, pa.string()).take(places)


def labels_like(batch: pa.RecordBatch, pattern: str) -> pa.StringArray:
    """The first word of the source's label where it matches `pattern`, and else the computed label."""
    words = pc.list_element(pc.split_pattern(given_labels(batch).fill_null(""), " ", max_splits=1), 0)
    fitting = pc.match_substring_regex(words, pattern)
    return words if fitting.true_count == len(words) else pc.if_else(fitting, words, computed_labels(batch))
