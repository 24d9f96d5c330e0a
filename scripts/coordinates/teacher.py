"""Times for modifications that the tables lack: a peptide's measured iRT, plus the shift that DeepLC predicts.

DeepLC is asked only about common modifications. For a large glycan it answers with thousands of iRT units.
"""

import deeplc
import numpy as np
from tables import Values

# Each is put on all of its sites, as a reagent is. ^ is the N-terminus.
LABELS = {
    "TMT6plex": "^K", "TMTpro": "^K", "iTRAQ4plex": "^K", "iTRAQ8plex": "^K", "mTRAQ": "^K", "Dimethyl": "^K",
    "Propionyl": "^K", "Methylthio": "C", "Nethylmaleimide": "C", "Propionamide": "C", "Carboxymethyl": "C",
}  # fmt: skip
# Each is put on one site.
SINGLE = {
    "TMT6plex": "^K", "TMTpro": "^K", "Acetyl": "K", "GG": "K", "Methyl": "KR", "Dimethyl": "KR", "Trimethyl": "K",
    "Formyl": "^K", "Propionyl": "K", "Butyryl": "K", "Crotonyl": "K", "Malonyl": "K", "Succinyl": "K", "Biotin": "K",
    "Carbamyl": "K", "Deamidated": "NQR", "Oxidation": "PW", "Dioxidation": "MW", "HexNAc": "NST", "Hex": "K",
    "Gln->pyro-Glu": "Q", "Glu->pyro-Glu": "E",
}  # fmt: skip
_A_LABEL, _A_SITE = 1500, 400
_LARGEST_SHIFT = 90


def modified_times(measured: Values, rng: np.random.Generator) -> Values:
    """`measured` has no modification but carbamidomethyl."""
    pool = rng.choice([peptide for peptide in measured if len(peptide) <= 45], 5000, replace=False).tolist()
    plain = {}  # the peptide that each modified one was made from
    for name, sites in LABELS.items():
        holders = [peptide for peptide in pool if "^" in sites or sites in peptide]
        chosen = rng.permutation(holders)[: _A_LABEL if "^" in sites else _A_SITE].tolist()
        plain |= {_labelled(peptide, name, sites): peptide for peptide in chosen}
    for name, sites in SINGLE.items():
        for site in sites:
            forms = ((_on_one_site(peptide, name, site, rng), peptide) for peptide in rng.permutation(pool).tolist())
            plain |= dict([pair for pair in forms if pair[0]][:_A_SITE])
    asked = [*pool, *plain]
    answers = dict(zip(asked, deeplc.predict([f"{peptide}/2" for peptide in asked]).tolist(), strict=True))
    slope = np.polyfit([answers[peptide] for peptide in pool], [measured[peptide] for peptide in pool], 1)[0]
    shifts = {form: slope * (answers[form] - answers[peptide]) for form, peptide in plain.items()}
    return {form: measured[plain[form]] + shift for form, shift in shifts.items() if abs(shift) < _LARGEST_SHIFT}


def _labelled(peptide: str, name: str, sites: str) -> str:
    if sites == "C":
        return peptide.replace("Carbamidomethyl", name)
    return f"[{name}]-" + peptide.replace("K", f"K[{name}]")


def _on_one_site(peptide: str, name: str, site: str, rng: np.random.Generator) -> str | None:
    if site == "^":
        return f"[{name}]-{peptide}"
    if "pyro" in name:
        return f"[{name}]-{peptide}" if peptide[0] == site else None
    # Trypsin does not cut after most modified residues, so an inner site is taken where there is one.
    places = [at + 1 for at, letter in enumerate(peptide) if letter == site]
    if not places or (places == [len(peptide)] and rng.random() < 0.8):
        return None
    at = rng.choice(places[:-1] if places[-1] == len(peptide) and len(places) > 1 else places)
    return f"{peptide[:at]}[{name}]{peptide[at:]}"
