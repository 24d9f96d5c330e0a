import random
import sqlite3
from contextlib import closing, suppress

import pytest

from tests.formats.fuzzing import TOKENS, fuzz
from tests.formats.libraries import made

NIST = b"""Name: ACM(O)K/2_2(1,C,CAM)(2,M,Oxidation)_46eV
MW: 524.2
Comment: Single Mods=2(1,C,CAM)(2,M,Oxidation) Fullname=R.ACMK.L Parent=263.11 HCD=46eV Nreps=1/2 Protein="P1 a b" RT=3
Num peaks: 3
147.1 10; 148 2; 149 3;

Name: ACMK/2
Comment: Collision_energy=35.0 Mods=1/2,M,Oxidation ModString=ACMK//Oxidation@M3/2 iRT=3.5
Num peaks: 1
147.1\t0.5\t"y1/0.0ppm"

Name: Cluster_1 Ch=2,ID=AKK/2 Mods='"2 iTRAQ4plex (K)";0.022.0'
Num peaks: 2
(147.1,1),(148,2)

Name: AKK/2
Num peaks: 4
147.1 1 148 2 149 3
150 4 "y1"
"""
MGF = b"""CHARGE=2+ and 3+
BEGIN IONS
PEPMASS=263.11
PEPSEQ=ACMK
PEPMOD=57.0215@2
PEPMOD=15.9949@3
PEPACC=P1@23
PEPEXP=1e-7
147.1 1
END IONS
BEGIN IONS
SEQ=<[TMT6plex]@K,N-term:A>AS[Phospho|Obs:+79.978]M[INFO:x]K/2
147.1 1
END IONS
"""


@pytest.mark.parametrize("format", sorted(set(made.FILES) - {"openswath", "fragpipe"}))
def test_a_damaged_file_raises_only_our_error(tmp_path, format):
    peaks = ("mz", "intensity", "annotations")
    rows = [row | {name: row[name][:2] for name in peaks} for row in made.spectra(3, seed=1)]
    path = made.write(rows, tmp_path, format)
    outcomes = fuzz(made.read, path.read_bytes(), path, count=40)
    print(format, dict(outcomes))
    assert outcomes["refused"]


@pytest.mark.parametrize("sample", [NIST, MGF], ids=["msp", "mgf"])
def test_damaged_dialects_raise_only_our_error(tmp_path, sample):
    outcomes = fuzz(made.read, sample, tmp_path / "x", count=60)
    print("dialects", dict(outcomes))
    assert outcomes["refused"] and outcomes["read"]


@pytest.mark.parametrize("format", ["blib", "dlib", "pqp"])
def test_any_value_in_any_cell_raises_only_our_error(tmp_path, format):
    """Most bytes of an SQLite file are padding, so here each input is a sound database with one strange cell."""
    path = made.write(made.spectra(3, seed=1), tmp_path, format)
    sound, rng = path.read_bytes(), random.Random(0)
    values = [None, -1, 0, 2**62, 1e308, float("inf"), 2.5, *TOKENS, *(token.decode("latin-1") for token in TOKENS)]

    def read(seed):
        path.write_bytes(sound)
        if seed.read_bytes() != b"sound":
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA synchronous = OFF")
                cells = database.execute("SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c")
                table, column = rng.choice(cells.fetchall())
                with suppress(sqlite3.IntegrityError):
                    database.execute(f"UPDATE OR IGNORE {table} SET {column} = ?", [rng.choice(values)])
                database.commit()
        made.read(path)

    outcomes = fuzz(read, b"sound", tmp_path / "seed", count=40)
    print(format, "cells", dict(outcomes))
    assert outcomes["refused"] and outcomes["read"]
