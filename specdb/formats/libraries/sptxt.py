"""SpectraST's text libraries: MSP with total masses in the name, and retention times in seconds."""

import re
from collections.abc import Iterator

import pyarrow as pa

from specdb.formats.libraries import fields, msp
from specdb.formats.libraries.entries import Entry, Reading


def matches(head: str) -> bool:
    return bool(re.search(r"(?im)\A\s*###.*\n### SpectraST|^LibID:", head))


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    return msp.read(reading, _adjust)


def _adjust(entry: Entry) -> None:
    for key in list(entry.attributes):
        name = key.lower()
        if name == "retentiontime":
            entry.keep("RTINSECONDS", entry.attributes.pop(key))
        elif name == "fullname" and (method := re.search(r" \((.*)\)$", entry.attributes[key])):
            fields.set_instrument(entry, method[1])
