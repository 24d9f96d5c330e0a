"""Small simulated libraries. Their masses come from pyteomics."""

import hashlib
from contextlib import closing

import pyarrow as pa
from pyteomics import mass

import specdb
from specdb.store import schema
from specdb.store.measured import add_measured
from specdb.store.store import Store

Y2, B3 = 1 << 10 | 2, 3


def sequence(number):
    """A different tryptic peptide for each number."""
    return "".join("ADEFGHNQST"[int(digit)] for digit in f"{number:06}") + "K"


def ion(peptide, charge=2, instrument_class="hcd"):
    precursor = mass.fast_mass(peptide, charge=charge)
    return {
        "peptide": peptide,
        "sequence": peptide,
        "charge": charge,
        "precursor_mz": precursor,
        "instrument_class": instrument_class,
    }


def measured(peptide, peaks=3, charge=2, instrument_class="hcd", **columns):
    mz = [100.0 + 7 * i for i in range(peaks)]
    return ion(peptide, charge, instrument_class) | {"mz": mz, "intensity": [1.0 + i for i in range(peaks)]} | columns


def predicted(peptide, confidence=0.5, instrument_class="hcd", **columns):
    peaks = {"ions": [Y2, B3], "levels": [255, 51], "shifts": []}
    return ion(peptide, 2, instrument_class) | peaks | {"confidence": confidence, "model": "plain"} | columns


def decoy_of(target):
    reverse = target["peptide"][0] + target["peptide"][-2:0:-1] + target["peptide"][-1]
    origin = "predicted" if "ions" in target else "measured"
    mirrored = {"peptide": reverse, "sequence": reverse, "target": target["peptide"], "origin": origin}
    return {"confidence": 1.0} | target | mirrored


def table(name, rows):
    return pa.Table.from_pylist(rows, schema.current().tables[name])


def add(path, name, rows):
    """Import rows as the source `name`."""
    store = Store.open(path, create=True)
    digest = hashlib.sha256(name.encode()).hexdigest()
    with store.write("import", {"name": name}) as tx:
        counts = 0, 0
        if not tx.has_source(digest):
            source = tx.add_source(name, "library", "msp", digest, {})
            rows = [{"source_id": source, "source_record": f"{i:03}"} | row for i, row in enumerate(rows)]
            counts = add_measured(tx, [table("replicate_spectra", rows)])
    store.close()
    return counts


def append(path, command, **tables):
    store = Store.open(path, create=True)
    with store.write(command, {}) as tx:
        for name, rows in tables.items():
            tx.append(name, table(name, rows))
    store.close()


def held_by(accession):
    return {"proteins": [accession], "is_proteotypic": True, "is_contaminant": False}


LAB = hashlib.sha256(b"lab.msp").hexdigest()[:16]


def fill(path):
    """A library with rows in every table: 20 measured ions, and 20 predictions of which 5 are measured too."""
    rows = [measured(sequence(i), 4, retention_time=i / 2, rt_scale="minutes") for i in range(20)]
    rows[1] |= held_by("P1")
    add(path, "lab.msp", [*rows, measured(sequence(0), 2, attributes=[("Note", 'it\'s "é"')])])
    guesses = [predicted(sequence(i), i / 64) for i in range(15, 35)]
    guesses[15] |= held_by("P30")
    append(
        path,
        "decoys",
        stored_predictions=guesses,
        stored_decoys=[decoy_of(row) for row in rows + guesses],
        proteins=[{"accession": f"P{i}", "sequence": sequence(i) + "AA", "is_contaminant": False} for i in (1, 30)],
        peptides=[{"sequence": sequence(i), "mass": mass.fast_mass(sequence(i))} for i in (1, 30)],
        peptide_proteins=[{"sequence": sequence(i), "accession": f"P{i}", "start": 1} for i in (1, 30)],
        stored_reports=[{"sequence": sequence(1), "reported_proteins": ["P1"]}],
        stored_edits=[ion(sequence(99))],
        models=[{"model": "plain", "instrument_class": "hcd", "name": "w", "shape": [2], "values": [0.25, -1.0]}],
        alignments=[{"source_id": LAB, "rt_scale": "minutes", "method": "given"}],
        metadata=[{"key": "title", "value": "Simulated"}],
    )
    return path


def contents(path, skip=("history",)):
    """Every row of every stored table, in a fixed order."""
    tables = (name for name in schema.current().tables if name not in skip)
    with closing(Store.open(path)) as store:
        return {name: sorted((r for b in store.scan(name) for r in b.to_pylist()), key=repr) for name in tables}


def rows(path, sql):
    store = Store.open(path)
    found = [tuple(row.values()) for row in store.query(sql).to_pylist()]
    store.close()
    return found


def info(path):
    with specdb.open(path) as library:
        return library.info()


def flip(path, offset):
    with path.open("rb+") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0x10]))
