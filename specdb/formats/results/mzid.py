"""mzIdentML 1.2 (HUPO-PSI). It is streamed as text, and the tests hold it to its schema."""

import re
from collections.abc import Iterator
from datetime import datetime

from specdb.chem.enzymes import Cleavage
from specdb.chem.rules import ModRule
from specdb.chem.unimod import Modification
from specdb.formats.results.model import Psm, Results, Term, attribute, figure, unimod_term

_VOCABULARIES = [
    ("PSI-MS", "PSI-MS", "https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"),
    ("UNIMOD", "UNIMOD", "http://www.unimod.org/obo/unimod.obo"),
    ("UO", "Unit Ontology", "http://purl.obolibrary.org/obo/uo.obo"),
]
_ENZYMES = {
    "trypsin": ("MS:1001251", "Trypsin"),
    "trypsin/p": ("MS:1001313", "Trypsin/P"),
    "lys-c": ("MS:1001309", "Lys-C"),
    "lys-c/p": ("MS:1001310", "Lys-C/P"),
    "lys-n": ("MS:1003093", "Lys-N"),
    "arg-c": ("MS:1001303", "Arg-C"),
    "asp-n": ("MS:1001304", "Asp-N"),
    "glu-c": ("MS:1001314", "V8-DE"),
    "chymotrypsin": ("MS:1001306", "Chymotrypsin"),
    "pepsin": ("MS:1001311", "PepsinA"),
    "elastase": ("MS:1001915", "leukocyte elastase"),
    "nonspecific": ("MS:1001956", "unspecific cleavage"),
    "none": ("MS:1001955", "no cleavage"),
}
_TERMINI = {
    ("N", False): ("MS:1001189", "modification specificity peptide N-term"),
    ("C", False): ("MS:1001190", "modification specificity peptide C-term"),
    ("N", True): ("MS:1002057", "modification specificity protein N-term"),
    ("C", True): ("MS:1002058", "modification specificity protein C-term"),
}
_UNITS = {"ppm": ("UO:0000169", "parts per million"), "da": ("UO:0000221", "dalton"), "th": ("MS:1000040", "m/z")}
# A database's format must be one of the vocabulary's, which has none for a specdb library.
_FASTA, _LIBRARY = ("MS:1001348", "FASTA format"), ("MS:1000394", "no sequence database")
_SECONDS = ("UO:0000010", "second")
_SCORES = {
    "score": ("MS:1001153", "search engine specific score"),
    "q_value": ("MS:1002354", "PSM-level q-value"),
    "pep": ("MS:1002351", "PSM-level local FDR"),
    "matched_peaks": ("MS:1001121", "number of matched peaks"),
}
_OWN_NUMBERS = ("confidence", "isotope_error", "mass_shift", "library_peaks")

# The number of each peptide, and of each (peptide, protein, is decoy).
_Peptides = dict[str, int]
_Evidence = dict[tuple[str, str, bool], int]


def lines(results: Results) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield (
        '<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.2" id="specdb" version="1.2.0" '
        f'creationDate="{datetime.now().isoformat(timespec="seconds")}">\n<cvList>'
    )
    yield from (f'<cv id="{key}" fullName="{name}" uri="{uri}"/>' for key, name, uri in _VOCABULARIES)
    yield "</cvList>\n<AnalysisSoftwareList>"
    yield f'<AnalysisSoftware id="software" name="specdb" version="{attribute(results.version)}">'
    yield f"<SoftwareName>{_own('specdb')}</SoftwareName>\n</AnalysisSoftware>\n</AnalysisSoftwareList>"
    peptides = {text: number for number, text in enumerate(results.peptides)}
    evidence: _Evidence = {}
    for psm in results.psms():
        for accession in psm.accessions:
            evidence.setdefault((psm.peptide, accession, psm.is_decoy), len(evidence))
    if evidence:
        yield from _sequences(results, peptides, evidence)
    yield "<AnalysisCollection>"
    yield (
        '<SpectrumIdentification id="search" spectrumIdentificationProtocol_ref="protocol" '
        'spectrumIdentificationList_ref="matches">'
    )
    yield from (f'<InputSpectra spectraData_ref="run{run.number}"/>' for run in results.runs.values())
    yield from (f'<SearchDatabaseRef searchDatabase_ref="database{n}"/>' for n in range(len(results.databases)))
    yield "</SpectrumIdentification>\n</AnalysisCollection>"
    yield from _protocol(results)
    yield "<DataCollection>"
    yield from _inputs(results)
    yield '<AnalysisData>\n<SpectrumIdentificationList id="matches">'
    for number, psms in enumerate(results.spectra()):
        yield "\n".join(_spectrum(results, number, psms, peptides, evidence))
    yield "</SpectrumIdentificationList>\n</AnalysisData>\n</DataCollection>\n</MzIdentML>"


def _sequences(results: Results, peptides: _Peptides, evidence: _Evidence) -> Iterator[str]:
    yield "<SequenceCollection>"
    proteins = {accession: n for n, accession in enumerate(dict.fromkeys(accession for _, accession, _ in evidence))}
    for accession, number in proteins.items():
        yield f'<DBSequence id="protein{number}" accession="{attribute(accession)}" searchDatabase_ref="database0"/>'
    for text, number in peptides.items():
        peptide = results.peptides[text]
        yield f'<Peptide id="peptide{number}">\n<PeptideSequence>{peptide.sequence}</PeptideSequence>'
        for site, modification in peptide.modifications:
            residue = f' residues="{peptide.sequence[site - 1]}"' if 1 <= site <= len(peptide.sequence) else ""
            yield f'<Modification location="{site}"{residue} monoisotopicMassDelta="{modification.mass:.6f}">'
            yield f"{_modification(modification)}\n</Modification>"
        yield "</Peptide>"
    for (text, accession, is_decoy), number in evidence.items():
        yield (
            f'<PeptideEvidence id="evidence{number}" peptide_ref="peptide{peptides[text]}" '
            f'dBSequence_ref="protein{proteins[accession]}" isDecoy="{_flag(is_decoy)}"/>'
        )
    yield "</SequenceCollection>"


def _protocol(results: Results) -> Iterator[str]:
    yield '<AnalysisProtocolCollection>\n<SpectrumIdentificationProtocol id="protocol" analysisSoftware_ref="software">'
    yield f"<SearchType>{_term(('MS:1001031', 'spectral library search'))}</SearchType>\n<AdditionalSearchParams>"
    yield _term(("MS:1001211", "parent mass type mono"))
    yield _term(("MS:1001256", "fragment mass type mono"))
    yield f"{_own('specdb:score', results.score)}\n</AdditionalSearchParams>"
    if results.fixed or results.variable:
        yield "<ModificationParams>"
        yield from (_searched(rule, fixed=True) for rule in results.fixed)
        yield from (_searched(rule, fixed=False) for rule in results.variable)
        yield "</ModificationParams>"
    if results.enzyme:
        missed = "" if results.missed_cleavages is None else f' missedCleavages="{results.missed_cleavages}"'
        names = results.enzyme.split("+")
        yield '<Enzymes independent="false">' if len(names) > 1 else "<Enzymes>"
        for number, name in enumerate(names, 1):
            yield f'<Enzyme id="enzyme{number if number > 1 else ""}" semiSpecific="{_flag(results.semi)}"{missed}>'
            if name in _ENZYMES:
                yield f"<EnzymeName>{_term(_ENZYMES[name])}</EnzymeName>"
            else:
                yield f"<SiteRegexp><![CDATA[{_site_pattern(results.cleavages[name])}]]></SiteRegexp>"
                yield f"<EnzymeName>{_own(name)}</EnzymeName>"
            yield "</Enzyme>"
        yield "</Enzymes>"
    for tag, tolerance in (("FragmentTolerance", results.fragment_tol), ("ParentTolerance", results.precursor_tol)):
        if size := re.fullmatch(r"\s*([\d.]+)\s*(ppm|da|th)\s*", tolerance.lower()):
            yield f"<{tag}>"
            yield _term(("MS:1001412", "search tolerance plus value"), size[1], _UNITS[size[2]])
            yield _term(("MS:1001413", "search tolerance minus value"), size[1], _UNITS[size[2]])
            yield f"</{tag}>"
    yield f"<Threshold>{_term(('MS:1002260', 'PSM:FDR threshold'), figure(results.fdr))}</Threshold>"
    yield "</SpectrumIdentificationProtocol>\n</AnalysisProtocolCollection>"


def _site_pattern(rule: Cleavage) -> str:
    """As PSI-MS writes trypsin: `(?<=[KR])(?![P])`."""
    sides = zip(("<", ""), rule, strict=True)
    return "".join(f"(?{way}{'!' if side.excluded else '='}[{side.residues}])" for way, side in sides if side.residues)


def _searched(rule: ModRule, *, fixed: bool) -> str:
    where = rule.terminus and f"<SpecificityRules>{_term(_TERMINI[rule.terminus, rule.protein])}</SpecificityRules>"
    return (
        f'<SearchModification fixedMod="{_flag(fixed)}" massDelta="{rule.modification.mass:.6f}" '
        f'residues="{" ".join(rule.residues) or "."}">{where}{_modification(rule.modification)}</SearchModification>'
    )


def _inputs(results: Results) -> Iterator[str]:
    yield "<Inputs>"
    for number, path in enumerate(results.databases):
        file_format = _term(_FASTA if path in results.fasta else _LIBRARY)
        yield f'<SearchDatabase id="database{number}" location="{path.as_uri()}">'
        yield f"<FileFormat>{file_format}</FileFormat>\n<DatabaseName>{_own(path.name)}</DatabaseName>"
        yield f"{_term(('MS:1001283', 'decoy DB accession regexp'), '^DECOY_')}\n</SearchDatabase>"
    for run in results.runs.values():
        # Readers take the run's name from its location, and few of them undo a URI's escapes.
        yield f'<SpectraData id="run{run.number}" name="{attribute(run.name)}" location="{attribute(run.path)}">'
        yield f"<FileFormat>{_term(run.file_format)}</FileFormat>"
        yield f"<SpectrumIDFormat>{_term(run.id_format)}</SpectrumIDFormat>\n</SpectraData>"
    yield "</Inputs>"


def _spectrum(
    results: Results, number: int, psms: list[Psm], peptides: _Peptides, evidence: _Evidence
) -> Iterator[str]:
    first = psms[0]
    run = results.runs[first.run]
    yield (
        f'<SpectrumIdentificationResult id="spectrum{number}" spectrumID="{attribute(run.spectrum_id(first))}" '
        f'spectraData_ref="run{run.number}">'
    )
    for place, psm in enumerate(psms, 1):
        passes = psm.q_value is not None and psm.q_value <= results.fdr
        yield (
            f'<SpectrumIdentificationItem id="match{number}_{place}" rank="{psm.rank}" chargeState="{psm.charge}" '
            f'experimentalMassToCharge="{psm.precursor_mz:.6f}" calculatedMassToCharge="{psm.calculated_mz:.6f}" '
            f'peptide_ref="peptide{peptides[psm.peptide]}" passThreshold="{_flag(passes)}">'
        )
        for accession in psm.accessions:
            reference = evidence[psm.peptide, accession, psm.is_decoy]
            yield f'<PeptideEvidenceRef peptideEvidence_ref="evidence{reference}"/>'
        for name, (accession, words) in _SCORES.items():
            if value := figure(getattr(psm, name)):
                yield f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{words}" value="{value}"/>'
        yield f'<userParam name="specdb:origin" value="{psm.origin}"/>'
        for name in _OWN_NUMBERS:
            if value := figure(getattr(psm, name)):
                yield f'<userParam name="specdb:{name}" value="{value}"/>'
        yield "</SpectrumIdentificationItem>"
    yield f'<cvParam cvRef="PSI-MS" accession="MS:1001115" name="scan number(s)" value="{first.scan}"/>'
    if run.has_titles and first.native_id:
        yield _term(("MS:1000796", "spectrum title"), first.native_id)
    if seconds := figure(first.retention_time and first.retention_time * 60):
        yield _term(("MS:1000016", "scan start time"), seconds, _SECONDS)
    yield "</SpectrumIdentificationResult>"


def _modification(modification: Modification) -> str:
    return _term(unimod_term(modification) or ("MS:1001460", "unknown modification"))


def _term(term: Term, value: str = "", unit: Term | None = None) -> str:
    text = f'<cvParam cvRef="{_vocabulary(term)}" accession="{term[0]}" name="{attribute(term[1])}"'
    if value:
        text += f' value="{attribute(value)}"'
    if unit:
        text += f' unitCvRef="{_vocabulary(unit)}" unitAccession="{unit[0]}" unitName="{unit[1]}"'
    return text + "/>"


def _vocabulary(term: Term) -> str:
    return "PSI-MS" if term[0].startswith("MS:") else term[0].partition(":")[0]


def _own(name: str, value: str = "") -> str:
    return f'<userParam name="{attribute(name)}"' + (value and f' value="{attribute(value)}"') + "/>"


def _flag(value: bool) -> str:
    return "true" if value else "false"
