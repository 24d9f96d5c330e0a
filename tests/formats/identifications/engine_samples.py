"""The three matches of `samples`, as more engines write them."""

from tests.formats.identifications.samples import MZ_A, MZ_B, MZ_D, PROTON, A, B, D


def _mime(**sections):
    parts = (f'--cut\nContent-Type: application/x-Mascot; name="{name}"\n\n{text}\n' for name, text in sections.items())
    return f"MIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=cut\n\n{''.join(parts)}--cut--\n"


def _query(scan, charge):
    return f"title=run%2e{scan}%2e{scan}%2e{charge}\nrtinseconds=90\ncharge=2+,3+\nIons1=294.1:20:1,147.1:10:1"


MASCOT = _mime(
    parameters="FILE=C:\\data\\merged.mgf",
    masses="delta1=15.994915,Oxidation (M)\ndelta2=42.010565,Acetyl (Protein N-term)\n"
    "FixedMod1=57.021464,Carbamidomethyl (C)\nFixedModResidues1=C",
    summary="".join(f"qexp{n}={mz:.5f},2+\nqmatch{n}=200\n" for n, mz in enumerate((MZ_A, MZ_B, MZ_D), 1)),
    decoy_summary="qmatch1=200\nqmatch3=200",
    peptides=f'q1_p1=0,{A:.5f},0.0,5,ACDMK,18,0000100,40.00,0002,0,0;"P1":0:1:5:1\nq1_p1_terms=K,A\n'
    f'q1_p2=0,{A:.5f},0.0,5,CADMK,18,0000100,9.00,0002,0,0;"P9":0:1:5:1\n'
    f'q2_p1=0,{B:.5f},0.0,5,LVNEXTEFAK,18,200000000000,30.00,0002,0,0;"P2":0:1:10:1\nq2_p1_subst=5,X,L\n'
    f'q3_p1=0,{D:.5f},0.0,5,KMDAE,18,0000000,5.00,0002,0,0;"P3":0:1:5:1\nq4_p1=-1',
    decoy_peptides=f'q1_p1=0,{A:.5f},0.0,5,MDCAK,18,0100000,8.00,0002,0,0;"P1":0:1:5:1\n'
    f'q3_p1=0,{D:.5f},0.0,5,KMDEA,18,0000000,10.00,0002,0,0;"P3":0:1:5:1',
    query1=_query(11, 2),
    query2=_query(12, 3),
    query3=_query(13, 2),
    query4=_query(14, 2),
    index="parameters=4",
)


def _model(scan, charge, neutral, peptide, protein, expect, changes=""):
    return f"""<group id="{scan}" mh="{neutral + PROTON:.5f}" z="{charge}" rt="PT90S" expect="{expect}" type="model">
<protein id="{scan}.1" label="{protein[:4]}..."><note label="description">{protein}</note><peptide start="1" end="99">
<domain id="{scan}.1.1" start="21" expect="{expect}" mh="{neutral + PROTON:.4f}" hyperscore="20" seq="{peptide}">
{changes}</domain></peptide></protein>
<group type="support" label="fragment ion mass spectrum"><note label="Description">scan={scan} RTINSECONDS=90 </note>
<GAML:trace type="tandem mass spectrum"><GAML:Xdata><GAML:values>147.1
294.1 </GAML:values></GAML:Xdata><GAML:Ydata><GAML:values>10 20</GAML:values></GAML:Ydata></GAML:trace></group></group>
"""


XTANDEM = (
    """<?xml version="1.0"?>\n<bioml xmlns:GAML="http://www.bioml.com/gaml/" label="models from '/data/run.mzML'">\n"""
    + _model(11, 2, A, "ACDMK", "P1 one", 1e-5, '<aa at="22" modified="57.02147"/><aa at="24" modified="15.99492"/>')
    + _model(
        12, 3, B, "LVNEATEFAK", "P2", 1e-3, '<aa at="21" modified="42.01057"/><aa at="25" modified="42.047" pm="L"/>'
    )
    + _model(13, 2, D, "KMDEA", "P3 three:reversed", 0.5)
    + '<group label="input parameters" type="parameters"/></bioml>\n'
)


def _identification(scan, charge, mz, peptide, protein, score, kind="target"):
    return f"""<PeptideIdentification score_type="OMSSA" higher_score_better="false" MZ="{mz:.5f}" RT="90"
 spectrum_reference="controllerType=0 controllerNumber=1 scan={scan}">
<PeptideHit score="80" sequence="GGGGK" charge="2"/>
<PeptideHit score="{score}" sequence="{peptide}" charge="{charge}" protein_refs="{protein}">
<UserParam type="string" name="target_decoy" value="{kind}"/><UserParam name="MS:1001491" value="0.002"/></PeptideHit>
<UserParam type="int" name="id_merge_index" value="1"/></PeptideIdentification>
"""


IDXML = (
    """<?xml version="1.0"?>\n<IdXML version="1.5"><SearchParameters id="SP_0"/><IdentificationRun>
<ProteinIdentification><ProteinHit id="PH_0" accession="P1"/><ProteinHit id="PH_1" accession="P2"/>
<UserParam type="stringList" name="spectra_data" value="[other.mzML, file:///C:\\data\\run.mzML]"/>
</ProteinIdentification>
"""
    + _identification(11, 2, MZ_A, "AC(Carbamidomethyl)DM(Oxidation)K", "PH_0", 1e-5)
    + _identification(12, 3, MZ_B, ".(Acetyl)LVNELTEFAK", "PH_1", 1e-3)
    + _identification(13, 2, MZ_D, "KMDEA", "PH_1", 0.5, "decoy")
    + "</IdentificationRun></IdXML>\n"
)

COMET = f"""CometVersion 2023.01 rev. 0\t/data/run\t01/02/2024, 10:37:14 PM\tdb.fasta
scan\tnum\tcharge\texp_neutral_mass\tcalc_neutral_mass\te-value\txcorr\tmodified_peptide\tprotein\tmodifications
11\t1\t2\t{A:.5f}\t{A:.5f}\t1.0E-05\t3.1\tK.ACDM[15.9949]K.A\tP1\t2_S_57.021464,4_V_15.994900\t
12\t1\t3\t{B:.5f}\t{B:.5f}\t1.0E-03\t2.1\t-.n[42.0106]LVNELTEFAK.T\tP2\t1_V_42.010565_N\t
13\t1\t2\t{D:.5f}\t{D:.5f}\t5.0E-01\t1.1\tK.KMDEA.-\tDECOY_P3\t-\t
"""

MSFRAGGER = f"""scannum\tprecursor_neutral_mass\tcharge\tpeptide\tprotein\tmodification_info\thyperscore\texpectscore
11\t{A:.5f}\t2\tACDMK\tP1 one; or so\t2C(57.021464), 4M(15.9949)\t9\t1e-05
12\t{B:.5f}\t3\tLVNELTEFAK\tP2;P4\tN-term(42.0106)\t20\t1e-03
13\t{D:.5f}\t2\tKMDEA\trev_P3\t\t5\t0.5
"""

PFIND = f"""File_Name\tScan_No\tExp.MH+\tCharge\tQ-value\tSequence\tFinal_Score\tModification\tProteins\tTarget/Decoy
run.11.11.2.0.dta\t11\t{A + PROTON:.5f}\t2\t0\tACDMK\t5e-013\t2,Carbamidomethyl[C];4,Oxidation[M];\tP1/\ttarget
run.12.12.3.0.dta\t12\t{B + PROTON:.5f}\t3\t0\tLVNELTEFAK\t1e-004\t0,Acetyl[ProteinN-term];\tP2/P4/\ttarget
run.13.13.2.0.dta\t13\t{D + PROTON:.5f}\t2\t0.5\tKMDEA\t0.4\t\tREV_P3/\tdecoy
"""

PSM_UTILS = """peptidoform\tspectrum_id\trun\tis_decoy\tscore\tprotein_list
AC[UNIMOD:4]DM[Oxidation]K/2\tscan=11\trun\tFalse\t3.5\t['P1 one, or so']
[+42.0106]-LVNELTEFAK/3\tscan=12\trun\tFalse\t2.5\t['P2', 'P4']
KMDEA/2\tscan=13\trun\tTrue\t-1.5\t['P3']
"""

DIANN = f"""Run\tProtein.Ids\tModified.Sequence\tPrecursor.Charge\tPrecursor.Mz\tQ.Value\tRT\tIM\tDecoy
run\tP1\tAC(UniMod:4)DM(UniMod:35)K\t2\t{MZ_A:.4f}\t0.0001\t1.5\t0\t0
run\tP2;P4\t(UniMod:1)LVNELTEFAK\t3\t{MZ_B:.4f}\t0.002\t2.5\t0.9\t0
run\tP3\tKMDEA\t2\t{MZ_D:.4f}\t0.5\t3.5\t0\t1
"""

ENGINES = {
    "Mascot .dat": MASCOT,
    "X!Tandem XML": XTANDEM,
    "idXML": IDXML,
    "Comet .txt": COMET,
    "MSFragger .tsv": MSFRAGGER,
    "pFind .spectra": PFIND,
    "psm_utils TSV": PSM_UTILS,
    "DIA-NN report": DIANN,
}
