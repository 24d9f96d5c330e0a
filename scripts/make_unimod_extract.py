"""Write specdb/chem/unimod_extract/modifications.tsv and sql/accessions.sql from unimod_tables.xml, plain or gzipped.

Libraries store these names, so check in the diff that none has changed or gone. Then state the new source and date in
LICENSE.txt beside the table, as the licence asks.
"""

import csv
import gzip
from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree

import click

EXTRACT = Path(__file__).parents[1] / "specdb/chem/unimod_extract/modifications.tsv"
MACRO = Path(__file__).parents[1] / "sql/accessions.sql"
COLUMNS = ("accession", "name", "interim_name", "full_name", "mass", "common_sites", "hidden_sites", "composition")


def extract(xml: bytes) -> list[list[str]]:
    """A row of `COLUMNS` for each entry, by accession."""
    tables = {table.tag.rpartition("}")[2]: [row.attrib for row in table] for table in ElementTree.fromstring(xml)}
    common, hidden = defaultdict(set), defaultdict(set)
    for row in tables["specificity"]:
        (common if row["hidden"] == "0" else hidden)[row["mod_key"]].add(row["one_letter"])
    brick_names = {row["record_id"]: row["brick"] for row in tables["bricks"]}
    bricks: dict[str, Counter[str]] = defaultdict(Counter)
    for row in tables["brick2element"]:
        bricks[brick_names[row["brick_key"]]][row["element"]] += int(row["num_element"])
    rows = []
    for row in sorted(tables["modifications"], key=lambda row: int(row["record_id"])):
        key, interim = row["record_id"], row["code_name"]
        sites = (" ".join(sorted(each)) for each in (common[key], hidden[key] - common[key]))
        names = row.get("ex_code_name") or interim, interim, row["full_name"]
        rows.append([key, *names, row["mono_mass"], *sites, _formula(row["composition"], bricks)])
    return rows


def _formula(composition: str, bricks: dict[str, Counter[str]]) -> str:
    """Unimod writes sugars and some other groups by name. Give their atoms, as in `C(8) 13C(4) H(20)`."""
    atoms: Counter[str] = Counter()
    for part in composition.split():
        name, _, count = part.rstrip(")").partition("(")
        atoms.update({atom: each * int(count or 1) for atom, each in (bricks[name] or {name: 1}).items()})
    return " ".join(f"{atom}({count})" for atom, count in sorted(atoms.items()) if count)


def macro(rows: list[list[str]]) -> str:
    """The SQL that names an accession, for packed libraries, which have no Python."""
    entries = [f"{accession}={name}".replace("'", "''") for accession, name, *_ in rows]
    lines = "\n".join("|".join(entries[at : at + 5]) for at in range(0, len(entries), 5))
    return f"""-- Written by scripts/make_unimod_extract.py. The names are Unimod's: see specdb/chem/unimod_extract.

-- The name of an accession such as UNIMOD:35. Any other text stays as it is.
CREATE MACRO _unimod_name(_text) AS coalesce(nullif(regexp_extract('
{lines}
', concat('[|\\n]', regexp_extract(_text, '^(?i:unimod):([0-9]+)$', 1), '=([^|\\n]+)'), 1), ''), _text);
"""


@click.command(help=__doc__)
@click.argument("tables", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(tables: Path) -> None:
    content = tables.read_bytes()
    rows = extract(gzip.decompress(content) if tables.suffix == ".gz" else content)
    with EXTRACT.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([COLUMNS, *rows])
    MACRO.write_text(macro(rows), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
