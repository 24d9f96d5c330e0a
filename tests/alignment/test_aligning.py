"""Sources of simulated gradients come onto one scale."""

import logging
import random
import shutil

import numpy as np
import pytest
from pyteomics import achrom

import specdb
from specdb import SpecdbError
from tests.compatibility import samples
from tests.consensus.test_build import id_file, run_file
from tests.workflow import sample

# Escher et al. 2012.
STANDARDS = {
    "LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79, "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62, "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100,
}  # fmt: skip
RNG = random.Random(0)
PEPTIDES = [p for p in sample.peptides_of(sample.proteins(RNG, 60)) if "C" not in p][:240]
# No predictor could know these values, so only measured anchors can align them.
IRTS = {peptide: RNG.uniform(-20, 95) for peptide in PEPTIDES} | STANDARDS
A, B, C = PEPTIDES[:120], PEPTIDES[60:180], PEPTIDES[180:]


def short(peptide):
    return 12 + 0.2 * IRTS[peptide]


def long(peptide):
    return 40 + 0.8 * IRTS[peptide] + 0.002 * IRTS[peptide] ** 2


def msp(path, peptides, time, field="RetentionTimeMins"):
    blocks = (
        f"Name: {p}/2\nComment: {field}={time(p):.4f}\nNum peaks: 2\n175.119\t10\n304.161\t20\n\n" for p in peptides
    )
    path.write_text("".join(blocks), encoding="utf-8")
    return path


@pytest.fixture(params=["lib", "lib.specdb"])
def library(request, tmp_path, caplog):
    caplog.set_level(logging.INFO, "specdb")
    with specdb.open(tmp_path / request.param, create=True) as opened:
        yield opened


def add(library, name, peptides, time, **options):
    library.import_(msp(library.path.parent / name, peptides, time, **options), instrument_class="hcd")


def build(library, name, peptides, time):
    folder = library.path.parent
    run = run_file(folder, name, peptides, lambda i: time(peptides[i]))
    library.build(id_file(folder, name, peptides), run, instrument_class="hcd")


def column(library, name, table="consensus_spectra"):
    return dict(zip(*library.sql(f"SELECT peptide, {name} FROM {table}").arrow().to_pydict().values(), strict=True))


def methods(library):
    return {row["name"]: row["method"] for row in library.info()["alignments"]}


def true(*groups, allowed=0.3):
    return {peptide: pytest.approx(IRTS[peptide], abs=allowed) for group in groups for peptide in group}


def test_standards_give_the_scale_and_shared_peptides_pass_it_on(library):
    add(library, "a.msp", [*A, *STANDARDS], short)
    add(library, "b.msp", B, long)
    assert methods(library) == {"a.msp": "standards", "b.msp": "library"}
    assert column(library, "irt") == true(A, B, STANDARDS, allowed=0.6)
    assert column(library, "irt", "replicate_spectra") == true(set(A) & set(B))
    own = {p: long(p) for p in B} | {p: short(p) for p in (*A, *STANDARDS)}
    assert column(library, "retention_time") == pytest.approx(own, abs=1e-3)
    fits = library.sql("SELECT anchors, error < 0.1 AS close FROM alignments ORDER BY 1").arrow().to_pydict()
    assert fits == {"anchors": [11, 60], "close": [True, True]}


def test_a_source_that_cannot_be_aligned_says_so_and_is_tried_again_as_the_library_grows(library, caplog):
    add(library, "b.msp", B, long)
    assert "b.msp: its retention times are not aligned" in caplog.text
    assert (methods(library), set(column(library, "irt").values())) == ({"b.msp": None}, {None})
    add(library, "a.msp", [*A, *STANDARDS], short)
    assert column(library, "irt") == true(A, B, STANDARDS, allowed=0.6)
    library.undo()
    assert (methods(library), set(column(library, "irt").values())) == ({"b.msp": None}, {None})


def test_without_known_peptides_the_predictor_gives_the_scale(library):
    def minutes(peptide):
        return 30 + achrom.calculate_RT(peptide, achrom.RCs_guo_ph2_0)

    add(library, "a.msp", PEPTIDES, minutes)
    irts = column(library, "irt")
    in_order = [irts[peptide] for peptide in sorted(PEPTIDES, key=lambda p: round(minutes(p), 4))]
    assert methods(library) == {"a.msp": "predictor"}
    assert in_order == sorted(in_order)
    assert -60 < in_order[0] < 0 < 80 < in_order[-1] < 200


def test_a_stated_irt_is_kept_unless_its_peptides_contradict_it(library, caplog):
    add(library, "a.msp", [*A, *STANDARDS], IRTS.get, field="iRT")
    add(library, "b.msp", B, lambda p: IRTS[p] / 50 - 1, field="iRT")
    add(library, "few.msp", C[:3], IRTS.get, field="iRT")
    add(library, "zeros.msp", C[3:], lambda p: -100 * IRTS[p], field="iRT")
    assert methods(library) == {"a.msp": "stated", "b.msp": "library", "few.msp": "stated", "zeros.msp": None}
    assert column(library, "irt") == true(A, B, C[:3], STANDARDS, allowed=0.01) | dict.fromkeys(C[3:])
    assert "Its own iRT values are on another scale" in caplog.text


def test_zero_minutes_is_no_time(library):
    add(library, "a.msp", [*A, *STANDARDS], lambda p: 0 if p in A[:70] else short(p))
    assert column(library, "irt") == dict.fromkeys(A[:70]) | true(A[70:], STANDARDS)


def test_irt_that_a_format_calls_minutes_keeps_its_negative_values(library):
    add(library, "a.msp", [*A, *STANDARDS], lambda p: IRTS[p] - 0.01)
    assert column(library, "irt") == true(A, STANDARDS)


def test_a_consensus_has_the_time_of_one_run_and_the_irt_of_all(library):
    build(library, "a", [*A, *STANDARDS], short)
    build(library, "b", B, lambda p: short(p) * 3 + 3 * (p == B[0]))  # 5 iRT units late
    assert column(library, "irt") == true(A, B, STANDARDS) | {B[0]: pytest.approx(IRTS[B[0]] + 2.5, abs=0.1)}
    times = column(library, "retention_time")
    assert all(round(times[p] / short(p), 3) in (1, 3) for p in B[1:])
    library.remove("a.tsv")
    assert methods(library) == {"b.tsv": "library"}
    assert column(library, "irt") == true(B) | {B[0]: pytest.approx(IRTS[B[0]] + 5, abs=0.1)}
    assert library.check()["ok"]


def test_replicates_of_one_run_give_their_median_time(library):
    run = run_file(library.path.parent, "a", [A[0]] * 3, [11, 10, 18].__getitem__)
    library.build(id_file(library.path.parent, "a", [A[0]] * 3), run, instrument_class="hcd")
    later = run_file(library.path.parent, "b", [A[1]] * 3, [18, 10, 12].__getitem__)
    library.build(id_file(library.path.parent, "b", [A[1]] * 3), later, instrument_class="hcd")
    assert column(library, "retention_time") == {A[0]: 11, A[1]: 12}


def test_a_reference_sets_the_scale_and_what_was_predicted_goes_stale(library, tmp_path, cli):
    add(library, "a.msp", [*A, *STANDARDS], short)
    add(library, "b.msp", B, lambda p: IRTS[p] + 30, field="iRT")
    (tmp_path / "ions.txt").write_text("LVNELTEFAK/2\n", encoding="utf-8")
    library.predict(peptides=tmp_path / "ions.txt", model="adhoc")
    library.decoys()
    assert library.align() == {"aligned": 2, "unaligned": 0, "changed": 0}
    assert (library.info()["stale"], library.info()["counts"]["history"]) == ([], 4)
    assert "changed: 251" in cli("align", library.path, "--reference", "b.msp").stdout
    with specdb.open(library.path) as again:
        assert column(again, "irt - 30") == true(A, B, STANDARDS)
        assert again.info()["stale"] == ["decoys", "predictions"]
    with pytest.raises(SpecdbError, match=r'no source or run with retention times is called "c\.msp"'):
        library.align(reference="c.msp")


def test_a_decoy_gets_the_irt_that_its_target_gets(library):
    add(library, "b.msp", B, short)
    library.decoys()
    (table := library.path.parent / "own.tsv").write_text("peptide\tirt\n" + "".join(f"{p}\t{IRTS[p]}\n" for p in B))
    library.align(standards=table)
    decoys = column(library, "irt", "(SELECT target AS peptide, irt FROM decoy_spectra)")
    assert (decoys, library.info()["stale"]) == (true(B), [])


def test_a_lab_s_own_standards(library, tmp_path):
    add(library, "b.msp", B, short)
    with pytest.raises(SpecdbError, match=r'the reference "b\.msp" cannot be aligned'):
        library.align(reference="b.msp")
    table = tmp_path / "own.csv"
    table.write_text("Peptide;iRT\n" + "".join(f"{p};{IRTS[p]:.3f}\n".replace(".", ",") for p in B[:12]), "utf-8")
    assert library.align(standards=table) == {"aligned": 1, "unaligned": 0, "changed": 120}
    assert column(library, "irt") == true(B)
    table.write_text("peptide,irt\nAAK,1\nAAR,soon\n", "utf-8")
    with pytest.raises(SpecdbError, match=r"own\.csv, line 3: .*not a number"):
        library.align(standards=table)


def test_predictions_are_timed_in_the_first_gradient_and_an_unaligned_source_teaches_nothing(library, tmp_path):
    add(library, "a.msp", STANDARDS, short)
    (tmp_path / "ions.txt").write_text("YLYEIAR/2\n", encoding="utf-8")
    library.predict(peptides=tmp_path / "ions.txt", model="adhoc")
    [before] = library.sql("SELECT retention_time, rt_scale, irt FROM predicted_spectra").arrow().to_pylist()
    assert (before["retention_time"], before["rt_scale"]) == (
        pytest.approx(12 + 0.2 * before["irt"], abs=0.01),
        "minutes",
    )
    add(library, "b.msp", PEPTIDES, long)
    library.predict(model="adhoc")
    assert library.sql("SELECT retention_time, rt_scale, irt FROM predicted_spectra").arrow().to_pylist() == [before]


def test_a_larger_source_leaves_the_scale_of_predicted_times_alone(library, tmp_path):
    add(library, "a.msp", STANDARDS, short)
    add(library, "b.msp", [*A[:20], *STANDARDS], long)
    (tmp_path / "ions.txt").write_text("YLYEIAR/2\n", encoding="utf-8")
    library.predict(peptides=tmp_path / "ions.txt", model="adhoc")
    assert column(library, "retention_time - 0.2 * irt", "predicted_spectra") == {
        "YLYEIAR": pytest.approx(12, abs=0.01)
    }


def test_diff_leaves_out_what_is_derived(library, tmp_path):
    add(library, "c.msp", B[:30], long)
    library.pack(tmp_path / "before.specdb")
    add(library, "a.msp", [*A, *STANDARDS], short)
    assert None not in column(library, "irt").values()
    assert set(library.diff(tmp_path / "before.specdb")["difference"].to_pylist()) == {"only_first"}


def test_maps_travel_through_merge_subset_and_a_parquet_export(library, tmp_path):
    add(library, "a.msp", [*A, *STANDARDS], short)
    add(library, "b.msp", B, long)
    library.subset(tmp_path / "part", where="length(sequence) = 9")
    library.export(tmp_path / "all.parquet")
    with specdb.open(tmp_path / "merged", create=True) as merged, specdb.open(tmp_path / "read", create=True) as read:
        merged.merge([tmp_path / "part"])
        merged.merge([library.path])
        read.import_(tmp_path / "all.parquet")
        read.align()
        assert column(merged, "irt") == column(read, "irt") == column(library, "irt")
        assert (methods(merged), methods(read)) == (methods(library), {"all.parquet": "given"})


@pytest.mark.parametrize("name", [samples.FOLDER, samples.PACKED])
def test_a_version_1_library_says_that_it_is_not_aligned_until_it_is(name, tmp_path):
    with specdb.open(shutil.copytree(samples.HERE / "format-1", tmp_path / "old") / name) as library:
        [before] = library.info()["alignments"]
        assert "specdb align" in before["problem"]
        assert library.align()["unaligned"] == 1
        info = library.info()
        assert (info["format_version"], info["alignments"][0]["problem"]) == (
            2,
            "too few of its peptides have a time (2)",
        )


def test_real_runs_keep_their_order_and_spread_beside_a_library_of_thirty_seconds(shared, tmp_path):
    irts = []
    for number in (1, 2):
        with specdb.open(tmp_path / f"{number}", create=True) as library:
            library.import_(shared / "data/libraries/hela-hcd-full.blib")
            library.build(shared / f"data/identifications/hela-{number}.psmtsv.gz")
            sql = "SELECT irt FROM replicate_spectra WHERE run IS NOT NULL ORDER BY retention_time"
            assert (np.diff(library.sql(sql).arrow()["irt"]) >= 0).all()
            irts.append({p: irt for p, irt in column(library, "irt").items() if irt is not None})
            assert not 11 < column(library, "retention_time")["AAPGAEFAPNK"] < 27
    spread = np.ptp(list(irts[0].values()))
    assert spread > 100
    assert np.median([abs(irts[0][p] - irts[1][p]) for p in irts[0].keys() & irts[1].keys()]) < 0.02 * spread
