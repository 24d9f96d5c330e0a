"""Which proteins of a match are decoys: by the tag that its file declares, and by the user's tag or the usual ones."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from specdb.formats.fasta import NO_TAG, is_decoy_accession, literal_pattern, tag_pattern, tagged
from specdb.formats.identifications.match import Match

REGEXP_TERM = "MS:1001283"  # decoy DB accession regexp

# As in Comet's decoy_prefix, MyriMatch's "Config: DecoyPrefix", Sage's decoy_tag and OpenMS's decoy_string.
_KINDS = "prefix|suffix|tag|string|label|filter|pattern"
_PARAMETER = re.compile(rf"decoy[-_ ]?({_KINDS})$", re.IGNORECASE)
_SETTING = re.compile(rf"(decoy(?:[-_]?(?:{_KINDS})| (?:{_KINDS})(?= ?[=:])))[ \t=:]+([^\s=:]\S*)", re.IGNORECASE)
_SWITCH = re.compile(r"|-?\d+|none|null|true|false|yes|no|auto", re.IGNORECASE)
_PROPHET_OPTION = re.compile(r"(?:^|\s)DECOY=(\S+)")


def in_parameter(name: str | None, value: str | None) -> tuple[str, ...]:
    """The pattern of decoy accessions, if a search parameter declares one."""
    kind = _PARAMETER.search((name or "").strip())
    tag = "".join((value or "").split()[:1]).strip("\"'")  # Kojak follows its tag with a switch
    if not kind or _SWITCH.fullmatch(tag):
        return ()
    return (rf"(?:^|\|){literal_pattern(tag)}" if kind[1].lower() == "prefix" else tag_pattern(tag),)


def in_text(text: str) -> tuple[str, ...]:
    """The same of free text, such as `decoy_prefix = rev_` or PeptideProphet's `DECOY=rev_`."""
    labels = [("decoy_suffix" if tag[0] in "_:-" else "decoy_prefix", tag) for tag in _PROPHET_OPTION.findall(text)]
    settings = [*_SETTING.findall(text), *labels]
    return tuple(pattern for setting in settings for pattern in in_parameter(*setting))


def in_regexp(text: str | None) -> tuple[str, ...]:
    """A file's own regular expression. One that cannot be read, or that fits any name, is taken as a plain tag."""
    if not (text := (text or "").strip()):
        return ()
    try:
        fits_any = pc.match_substring_regex(pa.array([""]), text)[0].as_py()
    except pa.ArrowInvalid:
        fits_any = True
    return (tag_pattern(text) if fits_any else text,)


@dataclass
class DecoyProteins:
    """`tag` is the user's. It replaces the usual tags, and "none" also switches off what files declare."""

    tag: str | None = None
    guessed: str | None = None  # a protein that only a usual tag made a decoy
    is_tag_seen: bool = False

    def settle(self, matches: Sequence[Match]) -> None:
        """Take the decoys out of each match's proteins. A match that is left with none is a decoy."""
        groups: dict[tuple[str, ...], list[Match]] = defaultdict(list)
        for match in matches:
            groups[match.decoy_patterns].append(match)
        for declared, group in groups.items():
            names = {name for match in group for name in match.proteins}
            certain = set() if self.tag == NO_TAG else _matching(names, declared)
            if self.tag not in (None, NO_TAG):
                named = _matching(names, [tag_pattern(self.tag)])
                certain, self.is_tag_seen = certain | named, self.is_tag_seen or bool(named)
            decoys = certain | set(filter(is_decoy_accession, names) if self.tag is None else ())
            for match in group:
                targets = [name for name in dict.fromkeys(match.proteins) if name not in decoys]
                if match.proteins and not (targets or match.is_decoy):
                    match.is_decoy = True
                    self.guessed = self.guessed or next((n for n in match.proteins if n not in certain), None)
                match.proteins = targets


def _matching(names: set[str], patterns: Sequence[str]) -> set[str]:
    column = pa.array(list(names) if patterns else [], pa.string())
    found = (column.filter(tagged(column, pattern)) for pattern in dict.fromkeys(patterns))
    return {name for each in found for name in each.to_pylist()}
