"""Real search results with their runs build libraries that find their own spectra again."""

import pytest

import specdb

CASES = {
    # The runs are too short to reach 1% FDR by decoys; only MS-GF+ brings q-values of its own.
    "hela-comet": (["*.pep.xml", "*.mzid", "*.sqt", "*.pin"], "*.mzML", 0.1, "20ppm"),
    "three-engines": (["*.pep*", "*.mzid"], "*.mzML", 0.01, "3Da"),
    "yeast-crux": (["*.mzid"], "*.ms2", 0.5, "4Da"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_library_finds_its_own_spectra(shared, tmp_path, name):
    patterns, run_pattern, fdr, tolerance = CASES[name]
    folder = shared / "formats/paired" / name
    ids, [run] = [path for pattern in patterns for path in sorted(folder.glob(pattern))], folder.glob(run_pattern)
    with specdb.open(tmp_path / "lib", create=True) as library:
        counts = library.build(ids, run, fdr=fdr)
        assert counts["read"] == counts["stored"] + counts["merged"] + counts["skipped"]
        own = library._store.query("SELECT scan, peptide FROM replicate_spectra").to_pylist()
        library.decoys()
        # The default score also asks whether the peptide explains the peaks, which a wrong identification fails.
        for score, share in (("sim", 1), ("likelihood", 1 if fdr <= 0.1 else 0.95)):
            result = library.search(run, out=tmp_path / "out", precursor_tol=tolerance, score=score, force=True)
            top = {row["scan"]: row["peptide"] for row in result.psms.to_pylist()}
            found = sum(top.get(row["scan"]) == row["peptide"] for row in own)
            assert found >= share * len(own) > 5

    for results in ("psms.tsv", "psms.parquet"):
        with specdb.open(tmp_path / results.replace(".", "-"), create=True) as again:
            counts = again.build(tmp_path / "out" / results, run, fdr=1)
            assert counts["read"] == len(top) and counts["stored"] + counts["merged"] >= found
