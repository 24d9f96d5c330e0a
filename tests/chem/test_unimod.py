"""The shipped extract of Unimod, and the script that makes it."""

import re
import runpy
from pathlib import Path

import pytest
from pyteomics import mass

from specdb.chem import unimod

TABLES = b"""<unimod xmlns="http://www.unimod.org/xmlns/schema/unimod_tables_1">
<modifications>
  <modifications_row record_id="35" code_name="Hydroxylation" ex_code_name="Oxidation" full_name="O" mono_mass="15.9"
    composition="O"/>
  <modifications_row record_id="4" code_name="Interim" ex_code_name="" full_name="Long" mono_mass="57.0"
    composition="H(-1) Me(2) 13C"/>
</modifications>
<bricks><bricks_row record_id="9" brick="Me"/></bricks>
<brick2element>
  <row brick_key="9" element="C" num_element="1"/><row brick_key="9" element="H" num_element="2"/>
</brick2element>
<specificity>
  <specificity_row mod_key="35" one_letter="W" hidden="1"/><specificity_row mod_key="35" one_letter="M" hidden="1"/>
  <specificity_row mod_key="35" one_letter="M" hidden="0"/><specificity_row mod_key="4" one_letter="N-term" hidden="0"/>
</specificity>
</unimod>"""


def test_the_script_keeps_names_masses_sites_and_atoms():
    extract = runpy.run_path(str(Path(__file__).parents[2] / "scripts/make_unimod_extract.py"))["extract"]
    assert extract(TABLES) == [
        ["4", "Interim", "Interim", "Long", "57.0", "N-term", "", "13C(1) C(2) H(3)"],
        ["35", "Oxidation", "Hydroxylation", "O", "15.9", "M", "W", "O(1)"],
    ]


@pytest.mark.parametrize("text", ["Oxidation", "UNIMOD:35", "hydroxylation", "Oxidation or Hydroxylation"])
def test_an_entry_is_found_by_each_of_its_names(text):
    found = unimod.by_name(text)
    assert (found.name, found.accession, found.mass) == ("Oxidation", 35, 15.994915)
    assert "M" in found.common_sites and "P" in found.sites - found.common_sites


def test_the_atoms_weigh_what_the_entry_does():
    def weight(atom):
        number, element = re.fullmatch(r"(\d*)(\D+)", atom).groups()
        return mass.nist_mass[element][int(number or 0)][0]

    weights = {each.name: sum(weight(atom) * count for atom, count in each.atoms.items()) for each in unimod.entries()}
    assert weights == pytest.approx({each.name: each.mass for each in unimod.entries()}, abs=1e-3)


def test_masses_agree_with_the_unimod_of_openms():
    database = pytest.importorskip("pyopenms").ModificationsDB()
    theirs = [database.getModification(index) for index in range(database.getNumberOfModifications())]
    masses = {each.getUniModRecordId(): each.getDiffMonoMass() for each in theirs}
    shared = [each for each in unimod.entries() if each.accession in masses]
    assert len(shared) > 1400
    assert [each.name for each in shared if abs(each.mass - masses[each.accession]) > 1e-4] == []
