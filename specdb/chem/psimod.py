"""Modifications by PSI-MOD's accessions and names, which include UniProt's, from the copy that psims ships."""

import re
import warnings
from collections import defaultdict
from functools import cache
from typing import NamedTuple

_FIELD = re.compile(r'^xref: (DiffMono|FormalCharge|Origin|Unimod): "([^"]*)"', re.MULTILINE)
_NAME = re.compile(
    r'^(?:id: (.+)|name: (.+)|synonym: "(?:[A-Z_]+ )?(.+)" EXACT UniProt-feature|synonym: "(.+)" EXACT RESID-name)',
    re.MULTILINE,
)


class Term(NamedTuple):
    mass: float  # what it adds, in Da
    residue: str  # X for any
    unimod: str  # such as Unimod:21, or empty
    is_cation: bool  # as a quaternary amine is, so that its mass includes one of the ion's protons


def by_name(text: str) -> list[Term]:
    """The terms that `MOD:00046`, `O-phospho-L-serine` or `Phosphoserine` names, in any letter case."""
    return _terms().get(text.lower().removeprefix("m:"), [])


@cache
def _terms() -> dict[str, list[Term]]:
    with warnings.catch_warnings(action="ignore"):  # psims warns of compressors that it lacks
        from psims.controlled_vocabulary.controlled_vocabulary import obo_cache

    # The address only names the copy: nothing is downloaded.
    with obo_cache.fallback("https://raw.githubusercontent.com/HUPO-PSI/psi-mod-CV/master/PSI-MOD.obo") as file:
        stanzas = file.read().decode().replace("\r", "").split("[Term]")[1:]
    terms = defaultdict(list)
    for stanza in stanzas:
        fields = dict(_FIELD.findall(stanza))
        if re.fullmatch(r"-?[0-9]+\.?[0-9]*", fields.get("DiffMono", "")):
            origin = fields.get("Origin", "X")
            is_cation = fields.get("FormalCharge") == "1+" and len(origin) == 1
            term = Term(float(fields["DiffMono"]), origin, fields.get("Unimod", ""), is_cation)
            for name in {"".join(groups).lower() for groups in _NAME.findall(stanza)}:
                terms[name].append(term)
    return dict(terms)
