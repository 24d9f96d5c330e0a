"""The same three matches in every format: two targets, then a decoy."""

from pyteomics import mass

from specdb.formats.identifications import format_of
from specdb.formats.identifications.batches import batches
from specdb.formats.identifications.decoys import DecoyProteins
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.spellings import Spellings

PROTON = 1.00727647
A = mass.fast_mass("ACDMK") + 57.021464 + 15.994915
B = mass.fast_mass("LVNELTEFAK") + 42.010565
D = mass.fast_mass("KMDEA")
MZ_A, MZ_B, MZ_D = A / 2 + PROTON, B / 3 + PROTON, D / 2 + PROTON
TARGETS = [("AC[Carbamidomethyl]DM[Oxidation]K", 2, 11), ("[Acetyl]-LVNELTEFAK", 3, 12)]


def read(path, mods=None, fixed=(), score=None, tag=None):
    """The valid matches as dicts, and the (record, cause) of the others."""
    rejects = []
    matches = format_of(path).read(path, score)
    found = batches(
        matches,
        PeptideReader(Spellings(mods), fixed),
        lambda at, _, cause: rejects.append((at, cause)),
        DecoyProteins(tag),
    )
    return [row for batch in found for row in batch.to_pylist()], rejects


def _table(*rows):
    return "".join("\t".join(f"{c:.5f}" if isinstance(c, float) else str(c) for c in row) + "\n" for row in rows)


def _query(scan, charge, neutral, peptide, protein, expect, inner=""):
    return f"""<spectrum_query spectrum="run.{scan}.{scan}.{charge}" start_scan="{scan}" assumed_charge="{charge}"
 precursor_neutral_mass="{neutral:.5f}" retention_time_sec="90"><search_result>
<search_hit hit_rank="2" peptide="GGGGK" protein="P9"><search_score name="expect" value="90"/></search_hit>
<search_hit hit_rank="1" peptide="{peptide}" protein="{protein}" calc_neutral_pep_mass="{neutral:.5f}">{inner}
<search_score name="xcorr" value="2.5"/><search_score name="expect" value="{expect}"/>
</search_hit></search_result></spectrum_query>
"""


def _result(scan, charge, mz, name, expect):
    return f"""<SpectrumIdentificationResult spectrumID="scan={scan}" spectraData_ref="S">
<SpectrumIdentificationItem rank="1" chargeState="{charge}" peptide_ref="{name}" experimentalMassToCharge="{mz:.5f}"
 calculatedMassToCharge="{mz:.5f}"><PeptideEvidenceRef peptideEvidence_ref="e{name}"/>
<cvParam accession="MS:1002257" name="Comet:expectation value" value="{expect}"/></SpectrumIdentificationItem>
<cvParam accession="MS:1000016" name="scan start time" value="1.5" unitName="minute"/></SpectrumIdentificationResult>
"""


_OXIDISED = '<modification_info><mod_aminoacid_mass position="4" mass="147.0354"/></modification_info>'
SAMPLES = {
    "pepXML": f"""<?xml version="1.0"?>
<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML"><msms_run_summary base_name="C:\\x\\run">
<search_summary><aminoacid_modification aminoacid="C" massdiff="57.021464" mass="160.030649" variable="N"/>
<parameter name="decoy_prefix" value="fake"/></search_summary>
{_query(11, 2, A, "ACDMK", "P1", 0.001, _OXIDISED)}
{_query(12, 3, B, "LVNELTEFAK", "P2", 0.01, '<modification_info mod_nterm_mass="43.0184"/>')}
{_query(13, 2, D, "KMDEA", "fakeP1", 10)}</msms_run_summary></msms_pipeline_analysis>
""",
    "mzIdentML": f"""<?xml version="1.0"?>
<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.2"><SequenceCollection>
<DBSequence id="1" accession="P1"/><DBSequence id="2" accession="P2"/>
<Peptide id="a"><PeptideSequence>ACDMK</PeptideSequence>
<Modification location="4"><cvParam accession="UNIMOD:35" name="Oxidation"/></Modification></Peptide>
<Peptide id="b"><PeptideSequence>LVNELTEFAK</PeptideSequence>
<Modification location="0" monoisotopicMassDelta="42.0106"/></Peptide>
<Peptide id="d"><PeptideSequence>KMDEA</PeptideSequence></Peptide>
<PeptideEvidence id="ea" dBSequence_ref="1"/><PeptideEvidence id="eb" dBSequence_ref="2" isDecoy="false"/>
<PeptideEvidence id="ed" dBSequence_ref="1" isDecoy="true"/></SequenceCollection>
<SearchModification fixedMod="true" massDelta="57.021464" residues="C"/>
<SpectraData id="S" location="file:///x/run.mzML"/>
{_result(11, 2, MZ_A, "a", 0.001)}{_result(12, 3, MZ_B, "b", 0.01)}{_result(13, 2, MZ_D, "d", 10)}</MzIdentML>
""",
    "mzTab": _table(
        ["MTD", "mzTab-version", "1.0.0"],
        ["MTD", "ms_run[1]-location", "file:///x/run.mzML"],
        ["MTD", "psm_search_engine_score[1]", "[MS, MS:1001172, Mascot:expectation value, ]"],
        ["PSH", "sequence", "accession", "search_engine_score[1]", "modifications", "spectra_ref", "charge",
         "exp_mass_to_charge", "opt_global_cv_MS:1002217_decoy_peptide"],
        ["PSM", "ACDMK", "P1", 0.001, "2-UNIMOD:4,4[MS, MS:1001876, modification probability, 1]-UNIMOD:35",
         "ms_run[1]:scan=11", 2, MZ_A, 0],
        ["PSM", "LVNELTEFAK", "P2", 0.01, "0-CHEMMOD:+42.0106", "ms_run[1]:scan=12", 3, MZ_B, 0],
        ["PSM", "KMDEA", "P1", 10, "null", "ms_run[1]:scan=13", 2, MZ_D, 1],
    ),
    "SQT": _table(
        ["H", "SQTGenerator", "SEQUEST"], ["H", "StaticMod", "C=160.160"], ["H", "DiffMod", "M*=+15.9949"],
        ["S", 11, 11, 2, 0, "host", A + PROTON, 1000, 0.0, 9],
        ["M", 1, 1, A + PROTON, 0.0, 3.5, 200, 5, 8, "K.ACDM*K.L", "U"],
        ["L", "P1"], ["M", 2, 2, 500.0, 0.5, 1.0, 100, 2, 8, "K.GGGGK.L", "U"], ["L", "P9"],
        ["S", 12, 12, 3, 0, "", B + PROTON, 1000, 0.0, 9],
        ["M", 1, 1, B + PROTON, 0.0, 2.5, 200, 5, 8, "K.n[42.0106]LVNELTEFAK.-", "U"], ["L", "P2"],
        ["S", 13, 13, 2, 0, "host", D + PROTON, 1000, 0.0, 9],
        ["M", 1, 1, D + PROTON, 0.0, 0.5, 20, 5, 8, "K.KMDEA.L", "U"],
        ["L", "Reverse_P1"],
    ),
    "MaxQuant msms.txt": _table(
        ["Raw file", "Scan number", "Modified sequence", "Proteins", "Charge", "m/z", "PEP", "Score", "Matches",
         "Intensities", "Masses", "Reverse"],
        ["run", 11, "_ACDM(Oxidation (M))K_", "P1", 2, MZ_A, 0.001, 90.5, "y2;y1;b1(2+)", "20;10;10",
         "294.1;147.1;147.1", ""],
        ["run", 12, "_(ac)LVNELTEFAK_", "P2", 3, MZ_B, 0.01, 80.5, "y1", "5", "147.1", ""],
        ["run", 13, "_KMDEA_", "", 2, MZ_D, 0.5, 8.5, "", "", "", "+"],
    ),
    "MetaMorpheus psmtsv": _table(
        ["File Name", "Scan Number", "Precursor Charge", "Precursor MZ", "Score", "Full Sequence", "Protein Accession",
         "Decoy/Contaminant/Target", "Matched Ion Mass-To-Charge Ratios", "Matched Ion Intensities", "QValue"],
        ["run", 11, 2, MZ_A, 9.5, "AC[Common Fixed:Carbamidomethyl on C]DM[Common Variable:Oxidation on M]K", "P1", "T",
         "[];[y2+1:294.1, y1+1:147.1]", "[];[y2+1:20, y1+1:10]", 0.0],
        ["run", 12, 3, MZ_B, 8.5, "[Common Biological:Acetylation on X]LVNELTEFAK", "P2", "C", "[y1+1:147.1]",
         "[y1+1:5]", 0.0],
        ["run", 13, 2, MZ_D, 2.5, "KMDEA", "P1|P3", "T|D", "[y1+1:90.1]", "[y1+1:5]", 0.5],
    ),
    "FragPipe psm.tsv": _table(
        ["Spectrum", "Peptide", "Charge", "Observed M/Z", "Hyperscore", "Probability", "Assigned Modifications",
         "Protein"],
        ["run.00011.00011.2", "ACDMK", 2, MZ_A, 30.5, 0.999, "2C(57.0214), 4M(15.9949)", "P1"],
        ["run.00012.00012.3", "LVNELTEFAK", 3, MZ_B, 20.5, 0.99, "N-term(42.0106)", "P2"],
        ["run.00013.00013.2", "KMDEA", 2, MZ_D, 5.5, 0.2, "", "rev_P1"],
    ),
    "Sage results": _table(
        ["peptide", "proteins", "filename", "scannr", "label", "expmass", "calcmass", "charge", "hyperscore",
         "spectrum_q"],
        ["AC[+57.0215]DM[+15.9949]K", "P1", "run.mzML", "controllerType=0 scan=11", 1, A, A, 2, 30.5, 0.001],
        ["[+42.0106]-LVNELTEFAK", "P2", "run.mzML", "controllerType=0 scan=12", 1, B, B, 3, 20.5, 0.002],
        ["KMDEA", "P1", "run.mzML", "controllerType=0 scan=13", -1, D, D, 2, 5.5, 0.5],
    ),
    "specdb psms": _table(
        ["run", "scan", "charge", "precursor_mz", "peptide", "proteins", "is_decoy", "score", "q_value"],
        ["run", 11, 2, MZ_A, TARGETS[0][0], "P1", "false", 3.5, 0.001],
        ["run", 12, 3, MZ_B, TARGETS[1][0], "P2", "false", 2.5, 0.002],
        ["run", 13, 2, MZ_D, "KMDEA", "", "true", 0.5, 0.5],
    ),
    "Percolator": _table(
        ["PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds"],
        ["/x/run_11_2_1", 3.5, 0.001, 0.001, "K.AC[57.0215]DM[15.9949]K.L", "P1", "DECOY_P7"],
        ["run.12.12.3_1", 2.5, 0.002, 0.01, "-.n[42.0106]LVNELTEFAK.-", "P2"],
        ["run_SII_7_1_13_2_1", -0.5, 0.5, 0.9, "K.KMDEA.L", "XXX_P1"],
    ),
    "SSL": _table(
        ["file", "scan", "charge", "sequence", "score-type", "score"],
        ["run.ms2", 11, 2, "AC[+57.0]DM[+16.0]K", "PERCOLATOR QVALUE", 0.001],
        ["run.ms2", 12, 3, "L[+42.0]VNELTEFAK", "PERCOLATOR QVALUE", 0.002],
    ),
}  # fmt: skip
