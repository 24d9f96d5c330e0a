"""ms-entropy's Flash hybrid search, which matches fragments both in place and shifted.

    entropy_main.py index SPECTRA.npz INDEX
    entropy_main.py search INDEX MGF DALTONS   writes matches.tsv

It takes precursors to be singly charged, so it is given MH+. Only the query's charge and window count.
"""

import sys
from pathlib import Path

import numpy as np
from ms_entropy import FlashEntropySearch, read_one_spectrum

PROTON = 1.007276467
engine = FlashEntropySearch(mz_index_step=0.001)


def index(source: str, folder: str) -> None:
    columns = dict(np.load(source))
    masses = (columns["precursor_mz"] - PROTON) * columns["charge"] + PROTON
    peaks = np.split(columns["peaks"], columns["offsets"][1:-1])
    spectra = [{"precursor_mz": mass, "peaks": peaks[row], "row": row} for row, mass in enumerate(masses.tolist())]
    rows = [spectrum["row"] for spectrum in engine.build_index(spectra, max_indexed_mz=float(masses.max()))]
    engine.write(folder)
    np.savez(Path(folder, "labels.npz"), **{name: columns[name][rows] for name in ("sequence", "charge", "is_decoy")})


def search(folder: str, run: str, daltons: str) -> None:
    engine.read(folder)
    labels = dict(np.load(Path(folder, "labels.npz")))
    with Path("matches.tsv").open("w", encoding="utf-8") as file:
        file.write("title\tsequence\tis_decoy\tscore\n")
        for query in read_one_spectrum(run):
            charge = int(query["charge"].rstrip("+"))
            mass = (float(query["pepmass"]) - PROTON) * charge + PROTON
            window = np.array([mass - float(daltons), mass + float(daltons)], np.float32)
            low, high = np.searchsorted(engine.precursor_mz_array, window)
            if low == high:
                continue
            peaks = np.array(query["peaks"], np.float32)
            scores = engine.search(mass, peaks, ms2_tolerance_in_da=0.02, method="hybrid")["hybrid_search"]
            scores = scores[low:high] * (labels["charge"][low:high] == charge)
            best = low + scores.argmax()
            sequence, is_decoy = labels["sequence"][best].decode(), labels["is_decoy"][best]
            file.write(f"{query['title']}\t{sequence}\t{is_decoy}\t{scores.max()}\n")


{"index": index, "search": search}[sys.argv[1]](*sys.argv[2:])
