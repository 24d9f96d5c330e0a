"""Sage through sagepy, with the steps of Sage's own program: search, retention model, linear discriminant.

sage_main.py THREADS TOLERANCE ppm|Da ISOTOPES ION_TRAP FASTA MGF...   writes matches.tsv.
"""

import sys
from contextlib import suppress
from pathlib import Path

from sagepy import core
from sagepy.core import fdr
from sagepy.core.ml.retention_alignment import global_alignment_psm
from sagepy.core.ml.retention_model import predict_sage_rt
from sagepy.core.scoring import ScoreType

threads, width, unit = int(sys.argv[1]), float(sys.argv[2]), sys.argv[3].lower()
isotopes, ion_trap, fasta, runs = int(sys.argv[4]), sys.argv[5] == "1", Path(sys.argv[6]), sys.argv[7:]

mods = {"static_mods": {"C": "[UNIMOD:4]"}, "variable_mods": {"M": ["[UNIMOD:35]"]}}
database = core.SageSearchConfiguration(
    fasta=fasta.read_text(encoding="utf-8"),
    enzyme_builder=core.EnzymeBuilder(2, 7, 40, cleave_at="KR", restrict="P", c_terminal=True),
    bucket_size=65536 if ion_trap else 8192,
    max_variable_mods=3,
    **mods,
).generate_indexed_database()
tolerance = core.Tolerance(**{unit: (-width, width)})
scorer = core.Scorer(
    precursor_tolerance=tolerance,
    fragment_tolerance=core.Tolerance(da=(-0.5, 0.5)) if ion_trap else core.Tolerance(ppm=(-20, 20)),
    min_matched_peaks=4,
    min_isotope_err=0,
    max_isotope_err=isotopes,
    min_precursor_charge=2,
    annotate_matches=False,
    score_type=ScoreType("hyperscore"),
    max_fragment_charge=None,
    **mods,
)
processor = core.SpectrumProcessor(take_top_n=150, deisotope=not ion_trap)
spectra = []
for number, run in enumerate(runs):
    spectra += processor.process_collection(core.read_spectra(run, file_id=number), threads)
psms = [psm for found in scorer.score_collection_psm(database, spectra, threads).values() for psm in found]
fdr.assign_initial_spectrum_q_psms(psms)
global_alignment_psm(psms)
with suppress(RuntimeError):  # Sage goes on without a retention model that fits badly.
    predict_sage_rt(psms, database)
fdr.lda_rescore_psms(psms, tolerance)

with Path("matches.tsv").open("w", encoding="utf-8") as file:
    file.write("title\tsequence\tis_decoy\tscore\n")
    for psm in psms:
        file.write(f"{psm.spec_idx}\t{psm.sequence}\t{psm.decoy}\t{psm.sage_feature.discriminant_score}\n")
