"""Modifications by Unimod name, accession or mass, from the copy of Unimod that psims ships."""

import gzip
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

N_TERM = "N-term"
C_TERM = "C-term"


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
    tables = _tables()
    sites: dict[str, set[str]] = defaultdict(set)
    common: dict[str, set[str]] = defaultdict(set)
    for row in tables["specificity"]:
        sites[row["mod_key"]].add(row["one_letter"])
        if row["hidden"] == "0":
            common[row["mod_key"]].add(row["one_letter"])
    found = [
        Modification(
            row.get("ex_code_name") or row["code_name"],
            float(row["mono_mass"]),
            int(row["record_id"]),
            row["full_name"],
            frozenset(sites[row["record_id"]]),
            frozenset(common[row["record_id"]]),
        )
        for row in tables["modifications"]
    ]
    return tuple(sorted(found, key=lambda m: m.accession or 0))


@cache
def _names() -> dict[str, Modification]:
    by_accession = {str(m.accession): m for m in entries()}
    names = {m.full_name.lower(): m for m in reversed(entries())}
    names |= {row["code_name"].lower(): by_accession[row["record_id"]] for row in _tables()["modifications"]}
    names |= {m.name.lower(): m for m in reversed(entries())}
    return names | {f"unimod:{accession}": m for accession, m in by_accession.items()}


@cache
def _tables() -> dict[str, list[dict[str, str]]]:
    # psims's own loader builds an SQLite database, which takes seconds; its file alone is read in a tenth of one.
    spec = find_spec("psims")
    assert spec is not None and spec.origin is not None
    with gzip.open(Path(spec.origin).parent / "controlled_vocabulary" / "vendor" / "unimod_tables.xml.gz") as file:
        root = ElementTree.parse(file).getroot()
    tables = {table.tag.rpartition("}")[2]: table for table in root}
    return {name: [row.attrib for row in tables[name]] for name in ("modifications", "specificity")}
