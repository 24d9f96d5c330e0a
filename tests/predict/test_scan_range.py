import numpy as np
import pytest

from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.predict import acquisition
from specdb.predict.acquisition import Acquired
from specdb.predict.best import FragmentNet
from specdb.predict.registry import MODELS
from specdb.predict.scan_range import ScanRange
from specdb.predict.settings import Acquisition
from tests.predict.simulated import ion_mz, library_of, predict_one, simulated_rows

IONS = {"AAFNSGK": 2, "KPKAKPTPPK": 3, "GGDEGGDE": 3, "ADEFGILPSTVY" * 3 + "K": 3}


def spectra_of(model, peptides=IONS):
    return model.predict(Peptides.parse(list(peptides)), np.array(list(peptides.values()))).spectra


@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_each_mz_once_and_in_range(name):
    spectra = spectra_of(Acquired.train(name, library_of(simulated_rows(120)), 0, Acquisition()))
    for rows in np.split(np.arange(len(spectra.mz)), spectra.offsets[1:-1]):
        assert spectra.mz[rows].min() >= 100 and spectra.mz[rows].max() <= 2000
        assert np.diff(spectra.mz[rows]).min() > 0.002
        assert spectra.intensity[rows].max() == 1


def test_peaks_equal_those_of_a_plain_version():
    rows = simulated_rows(60, lengths=range(6, 30))
    asked = IONS | {f"K{peptide}": 3 for peptide, _, _ in rows}
    every = spectra_of(FragmentNet.shipped("hcd"), asked)
    kept, shared = ScanRange(120, 1500).recorded(every, np.zeros(len(asked))), 0
    for i in range(len(asked)):
        own, peaks = slice(*every.offsets[i : i + 2]), []
        for mz, height in zip(every.mz[own].tolist(), every.intensity[own].tolist(), strict=True):
            if peaks and mz - peaks[-1][0] <= max(0.002, mz * 1e-5) and mz <= 1500:
                peaks[-1] = mz, peaks[-1][1] + height
                shared += 1
            elif 120 <= mz <= 1500:
                peaks.append((mz, height))
        mz, heights = np.array(peaks).T
        found = slice(*kept.offsets[i : i + 2])
        assert kept.mz[found] == pytest.approx(mz, abs=0.02)
        assert kept.intensity[found] == pytest.approx(heights / heights.max(), abs=0.005)
    assert shared > 20


def test_a_shared_peak_has_the_plainer_name():
    """b1 of lysine is y1 of lysine less water."""
    model = Acquired.train("adhoc", library_of([]), 0, Acquisition())
    assert {"b1", "y1-H2O"} <= set(predict_one(model.model, "KPAGTK", 2)[1])
    spectra = spectra_of(model, {"KPAGTK": 2})
    [code] = spectra.ions[np.abs(spectra.mz - ion_mz("KPAGTK", "b", 1)) < 0.01]
    assert ions.label(int(code), 6) == "b1"


def test_an_ion_trap_loses_its_lowest_peaks():
    peptide = "AVTEQLFGSLDEWK"
    lowest = {name: spectra_of(Acquired.shipped(name), {peptide: 2}).mz.min() for name in ("hcd", "iontrap")}
    assert lowest["hcd"] < 150 < ion_mz(peptide, "y", len(peptide), 2) / 4 < lowest["iontrap"]


def test_a_spectrum_with_no_peak_in_range_keeps_its_peaks():
    assert "y1" in predict_one(Acquired.shipped("hcd"), "GG", 1)[1]


@pytest.mark.parametrize(
    ("count", "lengths", "limits", "expected"),
    [
        (300, range(8, 20), (310, 1190), (300, 1200)),
        (300, [8], (0, 9999), (100, 2000)),  # its peptides are short, which says nothing of the instrument
        (300, range(8, 30), (0, 2590), (100, 2600)),
        (20, range(8, 20), (310, 1190), (100, 2000)),
    ],
)
def test_a_library_shows_its_scan_range(count, lengths, limits, expected):
    rows = [
        (peptide, charge, {mz: height for mz, height in peaks.items() if limits[0] < mz < limits[1]})
        for peptide, charge, peaks in simulated_rows(count, lengths=lengths)
    ]
    found = ScanRange.of(library_of(rows))
    assert (found.low, found.high) == expected


def test_the_range_is_stored_and_a_model_without_one_gets_none():
    model = Acquired.train("adhoc", library_of([]), 0, Acquisition.checked(None, "200-900"))
    restored = spectra_of(acquisition.restore("adhoc", model.arrays(), None))
    assert np.array_equal(restored.mz, spectra_of(model).mz) and restored.mz.min() >= 200
    assert spectra_of(acquisition.restore("adhoc", model.model.arrays(), None)).mz.min() < 100
