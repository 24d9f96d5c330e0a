import pytest

from specdb import limits
from specdb.errors import SpecdbError
from specdb.formats import xml


def test_xml_elements_stream_and_keep_their_ancestors(tmp_path):
    items = "".join(f"<skip/><x:item n='{n}'><part>{n}</part></x:item>" for n in range(20_000))
    (tmp_path / "a.xml").write_text(f"<x:root xmlns:x='urn:x'><list name='l'>{items}</list></x:root>", encoding="utf-8")
    seen = []
    for element in xml.elements(tmp_path / "a.xml", "item"):
        seen.append((element.get("n"), element[0].text, element.getparent().get("name")))
        if len(seen) == 20_000:
            assert len(element.getparent()) < 8_000
    assert seen == [(str(n), str(n), "l") for n in range(20_000)]


def test_xml_depth(tmp_path):
    def count(depth):
        (tmp_path / "a.xml").write_text("<r>" + "<a>" * (depth - 1) + "</a>" * (depth - 1) + "</r>", encoding="utf-8")
        return len(list(xml.elements(tmp_path / "a.xml", "a")))

    assert count(limits.XML_DEPTH) == limits.XML_DEPTH - 1
    with pytest.raises(SpecdbError, match="nested deeper"):
        count(limits.XML_DEPTH + 1)
    with pytest.raises(SpecdbError, match="nested deeper"):
        count(3000)  # beyond libxml2's own limit


def test_an_external_entity_is_not_read(tmp_path):
    (tmp_path / "other.txt").write_text("text", encoding="utf-8")
    declaration = f'<!DOCTYPE r [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]>'
    (tmp_path / "a.xml").write_text(declaration + "<r><a>&e;</a></r>", encoding="utf-8")
    with pytest.raises(SpecdbError, match="entities"):
        list(xml.elements(tmp_path / "a.xml", "a"))


@pytest.mark.parametrize("declaration", ["", '\n<?xml version="1.0"?>\n<?xml-stylesheet href="a.xsl"?><!-- <a> -->'])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, declaration):
    text = "<r><?note?><l><a>1<!-- c -->2</a></l><l><b/><a><b/>3</a><?note?></l><a>4</a><b/></r><?note?>"
    (tmp_path / "a.xml").write_text(declaration + text, encoding="utf-8")
    for size in range(24, 120):
        monkeypatch.setattr(xml, "_CHUNK_BYTES", size)
        found = [(a.getparent().tag, "".join(a.itertext())) for a in xml.elements(tmp_path / "a.xml", "a")]
        assert found == [("l", "12"), ("l", "3"), ("r", "4")]
