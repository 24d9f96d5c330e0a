"""XML as a stream of records, in bounded memory. The only module that parses it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.system.paths import StrPath

_CHUNK_BYTES = 2**17  # small enough that the tree of one chunk stays in the processor's cache
_TAGS_A_RECORD = 500_000
_TOO_DEEP = f"its XML is nested deeper than the limit of {limits.XML_DEPTH}"
_RESOURCE_LIMIT = 114  # libxml2's XML_ERR_RESOURCE_LIMIT. With `huge_tree`, depth is the one that a chunk can reach.
_NAMESPACE_ERRORS = (99, *range(200, 206))  # libxml2 reads on past these, and reports them at the end
_PROLOG = re.compile(r"(?:\s+|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)
_DECLARATION = re.compile(rb"\A\s*(<\?xml\s[^>]*>)?")


def root_name(start: str) -> str | None:
    """The local name of the root element, if this `source.head` of a file is XML."""
    match = _PROLOG.match(start)
    return match[1] if match else None


def local_name(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def children(element: Any, *names: str) -> Iterable[Any]:
    """An element's children of these names, in any namespace."""
    return element.iterchildren(*(f"{{*}}{name}" for name in names))


def elements(path: StrPath, *names: str) -> Iterator[Any]:
    """Each whole lxml element of these names, in any namespace, in the order of the file.

    Its ancestors can be reached and have their attributes, but nothing else of the document is sure to be there.
    """
    from lxml import etree

    too_deep = etree.XPath(f"boolean({'/*' * (limits.XML_DEPTH + 1)})")
    tags = [f"{{*}}{name}" for name in names]
    held_bytes = held_tags = 0
    for root, chunk in _growing(path):
        unfinished = _last_branch(root, names) if chunk else []
        has_closed = root is not None and (not chunk or any(len(parent) > 1 for parent in unfinished[:-1]))
        # A growing element is not walked again for each chunk; libxml2's own, higher limit holds meanwhile.
        if root is not None and (has_closed or not held_bytes) and too_deep(root):
            raise input_error(path, _TOO_DEEP)
        if has_closed:
            for element in root.iter(*tags):
                if unfinished and element is unfinished[-1]:
                    break
                yield element
            element = None  # a part of the tree that Python still holds is slow to drop
            for parent in unfinished[:-1]:
                del parent[:-1]
            held_bytes = held_tags = 0
        else:
            held_bytes, held_tags = held_bytes + len(chunk), held_tags + chunk.count(b"<")
        if held_bytes > limits.LINE_BYTES or held_tags > _TAGS_A_RECORD:
            limit = f"{limits.LINE_BYTES >> 20} MB or {_TAGS_A_RECORD:,} tags"
            raise input_error(path, f"one XML element is larger than the limit of {limit}")


def _last_branch(root: Any, names: tuple[str, ...]) -> list[Any]:
    """The elements that may still be open, from the root down to the first that has one of these names."""
    branch = [] if root is None else [root]
    while branch and local_name(branch[-1]) not in names and len(branch[-1]):
        branch.append(branch[-1][-1])
    return branch


def _growing(path: StrPath) -> Iterator[tuple[Any, bytes]]:
    """The root, once there is one, after each chunk of the file. An empty chunk comes last."""
    from lxml import etree

    if root_name(source.head(path)) is None:
        raise input_error(path, "it is not an XML file")
    # With events for elements, lxml takes the GIL at every tag, and two threads are slower than one. So the one
    # event is for an instruction that is put before the root, and the tree is reached through that.
    parser: Any = etree.XMLPullParser(
        ("pi",),
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        huge_tree=True,  # one profile spectrum can pass libxml2's own limit; `elements` checks ours
        remove_comments=True,
        remove_blank_text=True,
        collect_ids=False,
    )
    root, first, prolog = None, None, b""
    try:
        for chunk in filter(None, source.utf8_chunks(path, _CHUNK_BYTES)):
            if root is None:
                chunk = chunk if prolog else _DECLARATION.sub(rb"\1<?specdb?>", chunk)
                prolog = prolog[-8:] + chunk
                if b"<!ENTITY" in prolog:
                    raise input_error(path, "it declares XML entities, which no format read here uses")
            parser.feed(chunk)
            for _, instruction in parser.read_events():
                first = instruction if first is None else first
            if root is None and first is not None:
                root = next(first.itersiblings("{*}*"), None)
            yield root, chunk
    except etree.XMLSyntaxError as error:
        if error.code == _RESOURCE_LIMIT:
            raise input_error(path, _TOO_DEEP) from None
        raise _damaged(path, error) from None
    try:
        root = parser.close()
    except etree.XMLSyntaxError as error:
        if error.code in _NAMESPACE_ERRORS:
            raise _damaged(path, error) from None
        raise source.truncated(path, "its XML ends early") from None
    yield root, b""


def _damaged(path: StrPath, error: Any) -> SpecdbError:
    cause = " ".join(re.sub(r", line \d+, column \d+$", "", str(error.msg)).split())[:120]
    return input_error(path, f"its XML is damaged ({cause})", at=f"line {error.lineno}")
