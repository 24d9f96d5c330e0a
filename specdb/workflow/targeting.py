"""A PRM list: the best peptides of named proteins and genes."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from specdb.assays.picking import Candidate, Picker
from specdb.errors import SpecdbError
from specdb.formats.protein_names import identifiers
from specdb.formats.safe_text import printable
from specdb.store.exporting import CHOSEN, Selection
from specdb.store.schema import ION
from specdb.system.progress import log
from specdb.workflow.assaying import Assayer
from specdb.workflow.digests import stored_digestion

# A name is a protein's if any answers to it, and else a gene's.
_CANDIDATES = f"""
    SELECT name, {CHOSEN}, proteins, is_proteotypic, coalesce(is_proteotypic, len(proteins) = 1) AS is_specific
    FROM (SELECT *, unnest(proteins) AS accession FROM targets) JOIN called USING (accession)
    UNION
    SELECT name, {CHOSEN}, proteins, is_proteotypic, coalesce(is_proteotypic, len(genes) = 1)
    FROM (SELECT *, unnest(genes) AS gene FROM targets)
        JOIN (FROM names ANTI JOIN called USING (name)) ON upper(gene) = upper(name)"""
_IN_SEVERAL_ORGANISMS = """SELECT name FROM names JOIN proteins ON upper(gene) = upper(name)
    GROUP BY name HAVING count(DISTINCT organism) > 1 ORDER BY name"""
_RANKED_BY = ["peptide", "charge", "instrument_class", "sequence", "origin", "replicates", "confidence", "mz"]


def best_peptides(selection: Selection, assayer: Assayer) -> pa.Table:
    """The `CHOSEN` columns and the sequences of the best ions of each name in the rules, in the order of the names."""
    store, names, wanted = selection.store, assayer.rules.names, assayer.rules.peptides_per_protein
    named = pa.table({"name": pa.array(names, pa.string())})
    found = selection.query(_CANDIDATES, names=named, called=_accessions(selection, names))
    candidates = _with_assays(found, selection, assayer)
    sql = "SELECT accession, sequence FROM proteins SEMI JOIN (SELECT unnest(proteins) AS accession FROM found)"
    sequences = dict(zip(*store.query(f"{sql} USING (accession)", found=found).to_pydict().values(), strict=True))

    digestion, picked = stored_digestion(store), {}
    for name in names:
        accessions = sorted({accession for each in candidates[name] for accession in each["proteins"] or ()})
        picker = Picker(digestion, [sequences[accession] for accession in accessions if accession in sequences])
        picked[name] = picker.best(candidates[name], wanted)
    mapping = "`specdb proteins LIB --fasta FILE` gives each spectrum its proteins and genes."
    if not all(picked.values()) and not len(selection.query("SELECT 1 FROM targets WHERE len(genes) > 0 LIMIT 1")):
        log.warning("No spectrum has a gene, so only accessions and entry names are found.")
    if not any(picked.values()):
        raise SpecdbError(f"found no usable peptide of {_listed(names)}. {mapping}")
    if found["is_proteotypic"].null_count:
        log.warning(f"Some peptides were never looked up in a proteome, so other proteins may share them. {mapping}")
    if ambiguous := store.query(_IN_SEVERAL_ORGANISMS, names=named)[0].to_pylist():
        log.warning(f"Several organisms have the gene {_listed(ambiguous)}. To choose one, name its protein instead.")
    _report(picked, set(found["name"].to_pylist()), wanted)
    ions = {(row["peptide"], row["charge"]): row for best in picked.values() for row in best}
    return pa.Table.from_pylist(list(ions.values())).select([*CHOSEN.split(", "), "sequence"])


def _accessions(selection: Selection, names: Sequence[str]) -> pa.Table:
    """Each `name` with each `accession` that answers to it: as it is spelled, by identifier or by entry name."""
    answering = defaultdict(set)
    for accession in selection.query("SELECT DISTINCT unnest(proteins) FROM targets")[0].drop_null().to_pylist():
        for spelling in filter(None, (accession, *identifiers(accession))):
            answering[spelling.upper()].add(accession)
    pairs = [
        {"name": name, "accession": accession}
        for name in names
        for accession in answering[name.upper()] or answering[identifiers(name)[0].upper()]
    ]
    return pa.Table.from_pylist(pairs, pa.schema({"name": pa.string(), "accession": pa.string()}))


def _with_assays(found: pa.Table, selection: Selection, assayer: Assayer) -> dict[str, list[Candidate]]:
    """By name, the candidates that make an assay, so that no other takes up a place."""
    columns, usable = ION.split(", "), {}
    for rows in replace(selection, chosen=found.select(CHOSEN.split(", "))).slices(decoys=False):
        for row in assayer.assays(rows, Counter()).select(_RANKED_BY).to_pylist() if len(rows) else ():
            usable[tuple(map(row.get, columns))] = row
    candidates = defaultdict(list)
    for row in found.to_pylist():
        if assay := usable.get(tuple(map(row.get, columns))):
            candidates[row["name"]].append(row | assay)
    return candidates


def _report(picked: dict[str, list[Candidate]], known: set[str], wanted: int) -> None:
    shortfalls = {
        "Not found among the proteins and genes of the chosen spectra": [n for n in picked if n not in known],
        "No peptide meets the rules of the assay": [n for n, best in picked.items() if n in known and not best],
        f"Fewer than {wanted} peptides suit": [n for n, best in picked.items() if 0 < len(best) < wanted],
        "No peptide is proteotypic, so shared ones are listed": [
            name for name, best in picked.items() if best and not best[0]["is_specific"]
        ],
    }
    for shortfall, names in shortfalls.items():
        if names:
            log.warning(f"{shortfall}: {_listed(names)}.")


def _listed(names: Sequence[str]) -> str:
    return printable(", ".join(names))
