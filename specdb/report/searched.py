"""What the report and the plots read of a search."""

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import pyarrow as pa
    from numpy.typing import NDArray


class Rows(Protocol):
    """A table, or what stands in for one that is too large to hold."""

    def take(self, rows: "NDArray", /) -> "pa.Table": ...


class Searched(Protocol):
    """The tables of a `SearchResult`, but for its spectra."""

    @property
    def psms(self) -> "pa.Table": ...
    @property
    def peptides(self) -> "pa.Table": ...
    @property
    def proteins(self) -> "pa.Table": ...
    @property
    def mass_shifts(self) -> "pa.Table | None": ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def summary(self) -> dict[str, Any]: ...
