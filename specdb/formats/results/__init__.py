"""Writers of search results. A format is a module with `lines(results) -> Iterator[str]`, and a line in `_FORMATS`."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.formats.results import mzid, mztab, pepxml, pin, sqt
from specdb.formats.results.model import Results
from specdb.system import atomic

_FORMATS = {
    "mztab": (".mzTab", mztab.lines),
    "mzid": (".mzid", mzid.lines),
    "pepxml": (".pep.xml", pepxml.lines),
    "sqt": (".sqt", sqt.lines),
    "pin": (".pin", pin.lines),
}
RESULT_FORMATS = {name: suffix for name, (suffix, _) in _FORMATS.items()}


def write_results(name: str, path: Path, psms: pa.Table, settings: dict[str, Any]) -> None:
    """Write every PSM, decoys too, replacing `path`. `model.Psm` and `model.Results` name what the arguments hold."""
    if name not in _FORMATS:
        raise SpecdbError(f'unknown result format "{name}". Choose one of {", ".join(_FORMATS)}.')
    results = Results(psms, settings, Path(path))
    with atomic.output(Path(path), force=True) as staged, staged.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in _FORMATS[name][1](results))
