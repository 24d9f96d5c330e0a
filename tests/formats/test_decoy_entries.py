"""A FASTA's decoys are known by what they are. The tests make the decoys, and so know which entries to expect."""

import itertools
import logging
import random
import re

import pytest

import specdb
from specdb.formats.fasta import read_fasta
from specdb.workflow.proteome import read_all_proteins, read_proteins

RESIDUES = "AAACDDEEFGGHIKKLLLMNPQRRSSTVVWY"


def reverse(text):
    return text[::-1]


def shuffle(text):
    return "".join(random.Random(text).sample(text, len(text)))


def by_peptide(change):
    return lambda text: re.sub("[^KR]+", lambda part: change(part[0]), text)


def after_m(change):
    return lambda text: "M" + change(text[1:])


METHODS = {
    "reversed": reverse,
    "reversed, M kept": after_m(reverse),
    "reversed, M lost": lambda text: reverse(text[1:]),
    "pseudo-reversed": by_peptide(reverse),
    "pseudo-reversed, M kept": after_m(by_peptide(reverse)),
    "shuffled": shuffle,
    "shuffled by peptide, I as L": lambda text: after_m(by_peptide(shuffle))(text).replace("I", "L"),
}
TAGS = ["Rev1_{}", "r{}", "{}.fake", "{} (made up)", "DECOY_{}"]


def proteins(count=20, seed=0):
    rng = random.Random(seed)
    return [(f"P{i}", "M" + "".join(rng.choices(RESIDUES, k=rng.randint(60, 300)))) for i in range(count)]


def peptides(count, seed=0):
    rng = random.Random(seed)
    made = {"".join(rng.choices("ADEGLSTV", k=rng.randint(7, 12))) + "K" for _ in range(count)}
    return [(f"pep{i}", text) for i, text in enumerate(sorted(made))]


def write(path, entries):
    path.write_text("".join(f">{name}\n{text}\n" for name, text in entries), encoding="utf-8")
    return path


@pytest.fixture
def kept(tmp_path, caplog):
    caplog.set_level(logging.INFO, "specdb")

    def read(entries, *tag, **options):
        table = read_proteins(write(tmp_path / "a.fasta", entries), *tag, **options)
        return list(zip(table["accession"].to_pylist(), table["sequence"].to_pylist(), strict=True))

    return read


def layouts(targets, decoys):
    return targets + decoys, decoys + targets, list(itertools.chain(*zip(targets, decoys, strict=True)))


@pytest.mark.parametrize("method", METHODS)
def test_copies_are_left_out_whatever_their_tag(kept, caplog, method):
    targets = [*proteins(), ("short", "MAGWK"), ("palindrome", "MAGGAM")]
    for tag in TAGS:
        for entries in layouts(targets, [(tag.format(name), METHODS[method](text)) for name, text in targets]):
            assert kept(entries) == targets, tag
    assert "left out 22 decoy entries" in caplog.text and "Rev1_P0, a reversed or shuffled copy of P0" in caplog.text
    assert "--decoy-tag" in caplog.text and "WARNING" not in caplog.text


@pytest.mark.parametrize("method", ["reversed", "pseudo-reversed", "shuffled"])
def test_with_no_tag_the_sequences_tell_which_is_the_copy(kept, caplog, method):
    targets = proteins()
    decoys = [(f"Q{i}", METHODS[method](text)) for i, (_, text) in enumerate(targets)]
    for entries in layouts(targets, decoys):
        assert kept(entries) == targets
    assert "WARNING" not in caplog.text


def test_copies_in_no_order(kept):
    targets = proteins()
    entries = targets + [(f"Q{i}", reverse(text)) for i, (_, text) in enumerate(targets) if not text.endswith("M")]
    assert sorted(kept(random.Random(0).sample(entries, len(entries)))) == sorted(targets)


def test_dipeptides_tell_a_protein_from_its_reverse(kept):
    targets = [(name, text.replace("EP", "PE").replace("KG", "GK")) for name, text in proteins(60)]
    assert kept([(f"Q{i}", after_m(reverse)(text)) for i, (_, text) in enumerate(targets)] + targets) == targets


def test_a_guess_at_the_copy_is_a_warning(kept, caplog):
    targets = proteins(3)
    assert kept(targets + [(f"Q{i}", after_m(shuffle)(text)) for i, (_, text) in enumerate(targets)]) == targets
    assert "WARNING" in caplog.text and "the earlier entry is kept" in caplog.text


def test_it_may_be_the_targets_that_are_marked(kept):
    targets = [(f"fwd_{name}", text) for name, text in proteins()]
    assert kept(targets + [(name[4:], reverse(text)) for name, text in targets]) == targets


@pytest.mark.parametrize("name", ["zz_{}", "other{1}"])
def test_a_list_of_peptides_with_a_decoy_for_each(kept, name):
    targets = peptides(300)
    decoys = [(name.format(own, i), by_peptide(reverse)(text)) for i, (own, text) in enumerate(targets)]
    assert kept(targets + decoys) == targets
    assert kept(layouts(targets, decoys)[2]) == targets


def test_natural_likenesses_lose_nothing(kept, caplog):
    (_, one), (_, two), *others = proteins()
    alike = {
        "twice": one, "CON__twice": one, "without_m": one[1:], "swapped": one[:20] + one[21:19:-1] + one[22:],
        "rotated": one[30:] + one[:30], "palindrome": two + reverse(two), "palindrome2": two + reverse(two),
        "peptide": "PEPTIDEK", "anagram": "EDITPEPK",
    }  # fmt: skip
    dense = peptides(20_000)
    assert len({"".join(sorted(text)) for _, text in dense}) < 0.8 * len(dense)
    for entries in ([*others, *alike.items()], dense, sorted(dense, key=lambda entry: sorted(entry[1]))):
        assert kept(entries) == entries
    assert not caplog.text


@pytest.mark.parametrize("name", ["NL4-3_Rev", "rev_protein", "random_coil", "decoy_receptor_3", "XXX_unnamed"])
def test_a_tag_on_what_is_no_decoy_is_not_believed(kept, caplog, name):
    *others, (_, own) = proteins(2)
    assert kept([*others, (name, own)]) == [*others, (name, own)]
    assert f"{name} is named like a decoy" in caplog.text
    targets = [*proteins(5, seed=1), (name, own)]
    assert kept(targets + [(f"rev_{name}", reverse(text)) for name, text in targets]) == targets


def test_tagged_decoys_that_copy_nothing(kept):
    targets, made_up = proteins(), proteins(seed=1)
    assert kept(targets + [(f"random_{i}", text) for i, (_, text) in enumerate(made_up)]) == targets
    with pytest.raises(specdb.SpecdbError, match=r"all of its entries are decoys, such as rev_P0.*--decoy-tag none"):
        kept([(f"rev_{name}", reverse(text)) for name, text in targets])


def test_the_user_names_the_tag_or_none(kept, caplog):
    targets, made_up = proteins(), proteins(5, seed=1)
    for tag, form in (("z*", "z*{}"), ("_z", "sp|{}_z|A"), ("FAKE", "Z{} a FAKE one")):
        assert kept(targets + [(form.format(name), text) for name, text in made_up], tag) == targets
    entries = targets + [(f"rev_{name}", reverse(text)) for name, text in targets]
    assert kept(entries, "none") == entries and "WARNING" not in caplog.text
    assert kept(entries, "typo_") == targets and 'no entry of a.fasta is marked "typo_"' in caplog.text
    for tag, cause in (("P", "all of its entries"), ("", "cannot be empty")):
        with pytest.raises(specdb.SpecdbError, match=cause):
            kept(targets, tag)


def test_a_named_tag_spares_real_names(kept):
    *others, (_, one), (_, two) = proteins()
    entries = [*others, ("sp|P04618|REV_HV1H2", one), ("O95407 decoy receptor 3", two)]
    assert len(kept(entries, "REV_")) == len(kept(entries, "decoy")) == len(entries)


@pytest.mark.parametrize("tag", ["shuffled_", "entrapment_", "E"])
def test_entrapment_proteins_may_be_shuffled(kept, tag):
    once = [(tag + name, shuffle(text)) for name, text in proteins()]
    assert kept(once) == once
    twice = once + [(name + "b", shuffle(text)) for name, text in once]
    assert kept(twice + [(f"zz_{name}", reverse(text)) for name, text in once], entrapment=True) == twice


def test_decoys_in_a_file_of_their_own(cli, tmp_path):
    targets = proteins(3)
    decoys = write(tmp_path / "b.fasta", [(f"zz_{name}", reverse(text)) for name, text in targets])
    files = ["--fasta", decoys, "--fasta", write(tmp_path / "a.fasta", targets)]
    for library, flags, count in (("one", [], 3), ("two", ["--decoy-tag", "none"], 6)):
        assert cli("predict", tmp_path / library, *files, *flags, "--model", "adhoc", "--charges", 2).exit_code == 0
        with specdb.open(tmp_path / library) as opened:
            assert len(opened.sql("FROM proteins").arrow()) == count


def test_real_proteomes_lose_only_their_decoys(shared, caplog):
    paths = [*(shared / "data/fasta").iterdir(), *(shared / "cases/fdr").iterdir()]
    for path, targets in [*((path, read_proteins(path)) for path in paths), *read_all_proteins(paths).items()]:
        names = [name for batch in read_fasta(path) for name in batch["accession"].to_pylist()]
        assert targets["accession"].to_pylist() == [name for name in names if not name.startswith(("rev_", "Rev1_"))]
    assert "WARNING" not in caplog.text
