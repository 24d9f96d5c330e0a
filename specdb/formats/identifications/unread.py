"""Files of results that are known but not read, each with the way to one that is."""

from pathlib import Path
from typing import NamedTuple

from specdb.errors import SpecdbError, input_error
from specdb.formats import xml
from specdb.formats.identifications import rows


class _Known(NamedTuple):
    what: str  # reads after "it is"
    way_out: str
    suffixes: tuple[str, ...] = ()  # of a binary file
    roots: tuple[str, ...] = ()  # of an XML file, in small letters
    columns: tuple[str, ...] = ()  # of a table: each is a set of names with "|" between them


_PSM_UTILS = "Convert it with psm_utils (psm-utils convert FILE results.tsv), or list its matches in an SSL file."
_OPENMS = "Convert it to idXML with OpenMS's IDFileConverter."
_BLIB = "Make a .blib of it with BiblioSpec's BlibBuild or Skyline, and add that with `specdb import`."
_LIBRARY = "Export its spectral library as a table, and add that with `specdb import`."
_SSL = "List its matches in an SSL file, with the columns file, scan, charge and sequence."

_KNOWN = (
    _Known(
        "a Proteome Discoverer result", "Export its PSMs as mzIdentML or pepXML, and its spectra as MGF or mzML.",
        suffixes=(".msf", ".pdresult", ".pdresultdetails"),
        columns=("Annotated Sequence|First Scan", "Annotated Sequence|Master Protein Accessions"),
    ),
    _Known(
        "a Byonic result", "Have Byonic write mzIdentML, and give that.", suffixes=(".byrslt",),
        columns=("Query #:z|Protein Rank", "PEP 2D|PEP 1D"),
    ),
    _Known(
        "a PEAKS table", "Export the result for third parties, as pepXML or mzIdentML with MGF.",
        columns=("Peptide|-10lgP", "Peptide|ALC (%)"),
    ),
    _Known(
        "a Spectronaut result", _LIBRARY, suffixes=(".sne", ".kit"),
        columns=("R.FileName", "EG.PrecursorId", "EG.ModifiedSequence"),
    ),
    _Known(
        "a ProteinPilot result", "Export it as mzIdentML, with its MGF.", suffixes=(".group",),
        columns=("Unused|Conf|Sequence|Spectrum",),
    ),
    _Known(
        "an OMSSA result", "Have OMSSA write pepXML (-op), or convert the .omx with OpenMS's IDFileConverter.",
        roots=("msresponse", "mssearch"), columns=("Spectrum number|Filename/id|Peptide",),
    ),
    _Known("a Scaffold file", "Export it as mzIdentML, with its MGF.", suffixes=(".sf3", ".sfdb")),
    _Known("a PeptideShaker project", "Export it as mzIdentML.", suffixes=(".psdb", ".cpsx")),
    _Known("an MS-GF+ table", "Give the .mzid that it was made from.", columns=("SpecID|ScanNum|SpecEValue",)),
    _Known("Mascot's XML export", "Give the search's .dat, or export mzIdentML.", roots=("mascot_search_results",)),
    _Known("a Mascot 3 result", "Export it as a .dat file or as mzIdentML.", suffixes=(".msr",)),
    _Known("a file of X!Tandem's parameters", "Give the file that its \"output, path\" names.", roots=("bioml",)),
    _Known("a protXML list of proteins", "Give the pepXML that it was made from.", roots=("protein_summary",)),
    _Known(
        "an IDPicker result", "Give the pepXML or mzIdentML that it was made from.", suffixes=(".idpdb",),
        roots=("idpickerpeptides",),
    ),
    _Known("PRIDE XML", _BLIB, roots=("experimentcollection",)),
    _Known("Percolator's XML", "Give its table of PSMs (--results-psms).", roots=("percolator_output",)),
    _Known("an OpenMS database", _OPENMS, suffixes=(".oms",)),
    _Known(
        "an OpenMS map of features", "Give the idXML that was mapped onto it.", roots=("featuremap", "consensusxml"),
    ),
    _Known(
        "a result of a cross-link search", "A library holds linear peptides only.",
        roots=("proxl_input", "xquest_results"),
    ),
    _Known(
        "an OpenSWATH result", "Add the assay library that was searched with `specdb import`.", suffixes=(".osw",),
        columns=("transition_group_id|leftWidth",),
    ),
    _Known(
        "an alphaDIA table", "Write its library as a transition list, for `specdb import`.",
        columns=("rt_observed|mod_sites", "precursor.rt.observed|precursor.mod_sites"),
    ),
    _Known("an alphabase table", "Give the search engine's own file.", columns=("sequence|mods|mod_sites",)),
    _Known(
        "a DIA-NN matrix of quantities", "Give the main report, report.tsv or report.parquet.",
        columns=("Protein.Group|First.Protein.Description",),
    ),
    _Known(
        "a MaxQuant summary", "Give msms.txt, from the same folder.",
        columns=("Sequence|MS/MS IDs", "Protein IDs|Majority protein IDs", "Raw file|Scan number|Identified"),
    ),
    _Known(
        "a FragPipe summary", "Give each experiment's psm.tsv.",
        columns=("Peptide Sequence|Prev AA", "Peptide|Prev AA|Spectral Count", "Protein|Protein Probability"),
    ),
    _Known("a FlashLFQ table", "Give the search's .psmtsv.", columns=("Full Sequence|Peak intensity",)),
    _Known("an MS Amanda table", _PSM_UTILS, columns=("Amanda Score|Sequence",)),
    _Known("an ionbot table", _PSM_UTILS, columns=("ionbot_match_id",)),
    _Known("a PEPREC file", _PSM_UTILS, columns=("spec_id|modifications|peptide",)),
    _Known("a ProteoScape table", _PSM_UTILS, columns=("ms2_id|stripped_peptide",)),
    _Known("a Waters PLGS table", _BLIB, columns=("peptide.seq|precursor.z",)),
    _Known("a TopPIC table", _SSL, columns=("Prsm ID|Proteoform",)),
    _Known("an MSPathFinder table", "Give the .mzid of the same search.", columns=("MostAbundantIsotopeMz|Sequence",)),
)  # fmt: skip


def refuse_by_suffix(path: Path) -> None:
    """Raise for a known binary file."""
    for known in _KNOWN:
        if path.suffix.lower() in known.suffixes and path.is_file():
            raise _refusal(path, known)


def refuse_by_content(path: Path, head: str) -> None:
    """Raise for a known XML file or table."""
    root = xml.root_name(head)
    for known in _KNOWN:
        headers = (rows.having(names.split("|")) for names in known.columns)
        if root.lower() in known.roots if root else any(rows.has_columns(path, head, each) for each in headers):
            raise _refusal(path, known)


def _refusal(path: Path, known: _Known) -> SpecdbError:
    return input_error(path, f"it is {known.what}, which specdb does not build from", fix=known.way_out)
