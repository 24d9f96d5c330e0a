"""Modifications by Unimod name, accession or mass, from the table that scripts/make_unimod_extract.py writes.

Libraries store these names, so they must not change with the version of another package, or need the network.
"""

import csv
import re
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

N_TERM = "N-term"
C_TERM = "C-term"
# Unimod lists a reagent once, under the first kit that had it.
_KITS = {"tmt10plex": "tmt6plex", "tmt11plex": "tmt6plex", "tmt16plex": "tmtpro", "tmt18plex": "tmtpro"}


@dataclass(frozen=True)
class Modification:
    """A Unimod entry, or a bare mass shift whose name is its signed mass."""

    name: str
    mass: float
    accession: int | None = None
    full_name: str = field(default="", compare=False)
    # Residue letters, N_TERM and C_TERM. The common ones are those that Unimod does not hide by default.
    sites: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    common_sites: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    composition: str = field(default="", compare=False, repr=False)  # such as "13C(6) C(-6)"; empty for a bare mass

    @property
    def atoms(self) -> dict[str, int]:
        """How many of each element or isotope it adds."""
        return {atom: int(count) for atom, count in re.findall(r"(\w+)\((-?\d+)\)", self.composition)}


def mass_shift(mass: float) -> Modification:
    """A modification known only by its mass."""
    name = f"{mass:+.6f}".rstrip("0").rstrip(".")
    return Modification(name, float(name))


@cache
def by_name(text: str) -> Modification | None:
    """Resolve a ProForma tag: `Oxidation`, `U:Oxidation`, `UNIMOD:35` or `+15.995`, in any letter case."""
    if re.fullmatch(r"[+-](\d{1,6}\.?\d*|\.\d+)", text):
        return mass_shift(float(text))
    return _names().get(text.lower().removeprefix("u:"))


def by_mass(mass: float, tolerance: float, *sites: str) -> Modification | None:
    """The likeliest entry within `tolerance` Da that Unimod allows on one of `sites`, or anywhere if none is given."""
    wanted = set(sites)
    near = [m for m in entries() if abs(m.mass - mass) <= tolerance and (not wanted or m.sites & wanted)]

    def rarity(m: Modification) -> tuple[bool, float, int]:
        common = m.common_sites & wanted if wanted else m.common_sites
        # A mass rounded to whole Da cannot tell near-isobaric entries apart, and the older entry is the more usual.
        error = round(abs(m.mass - mass), 3) if tolerance < 0.1 else 0.0
        return not common, error, m.accession or 0

    return min(near, key=rarity, default=None)


@cache
def entries() -> tuple[Modification, ...]:
    """All of Unimod, by accession."""
    return tuple(
        Modification(
            row["name"],
            float(row["mass"]),
            int(row["accession"]),
            row["full_name"],
            frozenset(row["common_sites"].split() + row["hidden_sites"].split()),
            frozenset(row["common_sites"].split()),
            row["composition"],
        )
        for row in _rows()
    )


@cache
def _names() -> dict[str, Modification]:
    names = {m.full_name.lower(): m for m in reversed(entries())}
    names |= {row["interim_name"].lower(): m for row, m in zip(_rows(), entries(), strict=True)}
    names |= {m.name.lower(): m for m in reversed(entries())}
    names |= {kit: names[reagent] for kit, reagent in _KITS.items()}
    return names | {f"unimod:{m.accession}": m for m in entries()}


@cache
def _rows() -> list[dict[str, str]]:
    with (files("specdb.chem") / "unimod_extract" / "modifications.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))
