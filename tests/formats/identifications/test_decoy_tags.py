"""A decoy tag that a result file declares is believed, and the user can name another, or none."""

import pytest

from tests.formats.identifications.samples import SAMPLES, read

PEPXML = SAMPLES["pepXML"].replace('<parameter name="decoy_prefix" value="fake"/>', "{}").replace("fakeP1", "NAME")
PROPHET = PEPXML.replace("{}", "").replace("<msms_run_summary", "{}<msms_run_summary")
MZID = (
    SAMPLES["mzIdentML"]
    .replace('dBSequence_ref="1" isDecoy="true"', 'dBSequence_ref="NAME"')
    .replace("<SpectraData", "{}<SpectraData")
)
MZTAB = SAMPLES["mzTab"].replace("KMDEA\tP1", "KMDEA\tNAME").replace("\t1\n", "\t0\n").replace("PSH", "{}\nPSH")
SQT = SAMPLES["SQT"].replace("Reverse_P1", "NAME").replace("H\tStaticMod", "{}\nH\tStaticMod")
ANALYSIS = '<analysis_summary analysis="x"><{}_summary options="{}"/></analysis_summary>'
REGEXP = '<SearchDatabase><cvParam accession="MS:1001283" value="{}"/></SearchDatabase>'
USER_PARAMETER = '<AdditionalSearchParams><userParam name="DecoyPrefix" value="zz"/></AdditionalSearchParams>'


def decoys(tmp_path, text, declaration, name, tag=None):
    (tmp_path / "run.txt").write_text(text.replace("{}", declaration).replace("NAME", name), encoding="utf-8")
    return [row["is_decoy"] for row in read(tmp_path / "run.txt", tag=tag)[0]]


@pytest.mark.parametrize(
    ("text", "declaration", "name"),
    [
        (PROPHET, ANALYSIS.format("peptideprophet", "DECOYPROBS DECOY=zz_ NONPARAM"), "zz_P1"),
        (PROPHET, ANALYSIS.format("interprophet", "DECOY=_zz"), "P1_zz"),
        (PEPXML, '<parameter name="decoy_filter" value="zz 1"/>', "zzP1"),
        (PEPXML, '<parameter name="Comet:decoy_string" value="_zz"/>', "sp|P1_zz|A"),
        (PEPXML, '<parameter name="decoy_tag" value="z+"/>', "z+P1"),
        (MZID, REGEXP.format("^z+_"), "zzz_P1"),
        (MZID, REGEXP.format("*zz"), "*zzP1"),
        (MZID, USER_PARAMETER, "zzP1"),
        (MZTAB, "MTD\tsoftware[1]-setting[3]\tdecoy_prefix = zz", "zzP1"),
        (MZTAB, "MTD\tcustom[1]\t[MS, MS:1001283, decoy DB accession regexp, _zz$]", "P1_zz"),
        (SQT, "H\tDecoyPrefix\tzz", "zzP1"),
        (SQT, "H\tCometParams\tdecoy_prefix = zz", "zzP1"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_declared_tag_is_believed(tmp_path, text, declaration, name):
    assert decoys(tmp_path, text, declaration, name) == [False, False, True]
    assert decoys(tmp_path, text, "", name) == [False] * 3
    assert decoys(tmp_path, text, declaration, name, "none") == [False] * 3


@pytest.mark.parametrize(
    ("text", "declaration"),
    [
        (PEPXML, '<parameter name="decoy_filter" value="1"/><parameter name="decoy_prefix" value=""/>'),
        (MZID, REGEXP.format(".*")),
        (SQT, "H\tComment\tThe decoy prefix P is not used"),
    ],
    ids=["switch", "any name", "prose"],
)
def test_what_declares_no_tag(tmp_path, text, declaration):
    assert decoys(tmp_path, text, declaration, "P3") == [False] * 3


def test_the_users_tag_replaces_the_usual_ones(tmp_path):
    found = [decoys(tmp_path, SQT, "", *given)[2] for given in (("A_Rev",), ("A_Rev", "zz"), ("zzA", "zz"))]
    assert found == [True, False, True]
