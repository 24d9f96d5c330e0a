"""Arrow lists and strings as flat NumPy buffers with offsets, and back, without a copy where Arrow allows it."""

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

Offsets = NDArray[np.int64]


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One contiguous array."""
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def numbers(column: pa.Array | pa.ChunkedArray, dtype: DTypeLike) -> NDArray:
    """A numeric column as a read-only array. Null becomes NaN, so give a float type if there may be one.

    Numba compiles a kernel anew for each mix of writable and read-only arguments, and Arrow's buffers are read-only.
    """
    return frozen(whole(column).to_numpy(zero_copy_only=False), dtype)


def frozen(values: NDArray, dtype: DTypeLike | None = None) -> NDArray:
    """A contiguous, read-only view."""
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def flatten(column: pa.Array | pa.ChunkedArray, dtype: DTypeLike) -> tuple[NDArray, Offsets]:
    """The values of a list column and its offsets, which start at 0. A null list is an empty one."""
    array = whole(column)
    if array.null_count or not len(array):
        return numbers(array.flatten(), dtype), offsets_of(numbers(array.value_lengths().fill_null(0), np.int64))
    offsets = numbers(array.offsets, np.int64)
    return numbers(array.flatten(), dtype), offsets - offsets[0]


def lists(values: NDArray | pa.Array, offsets: Offsets) -> pa.ListArray:
    """A list column over flat values."""
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def text_bytes(column: pa.Array | pa.ChunkedArray) -> tuple[NDArray[np.uint8], Offsets]:
    """The UTF-8 bytes of a string column and its offsets, which start at 0."""
    array = whole(column).cast(pa.large_string())
    if not len(array):
        return frozen(np.zeros(0, np.uint8)), np.zeros(1, np.int64)
    _, offset_buffer, data = array.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(array) + 1, array.offset * 8)
    return frozen(np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]), offsets - offsets[0]


def strings(data: NDArray[np.uint8], offsets: Offsets) -> pa.StringArray:
    """A string column over flat UTF-8 bytes."""
    bounds = pa.array(offsets, pa.int32()).buffers()[1]
    return pa.StringArray.from_buffers(len(offsets) - 1, bounds, pa.py_buffer(np.ascontiguousarray(data)))


def offsets_of(lengths: NDArray) -> Offsets:
    """The offsets of rows of these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def row_of_value(offsets: Offsets) -> NDArray[np.int64]:
    """For each flat value, the row that holds it."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def gather(offsets: Offsets, rows: NDArray) -> tuple[NDArray[np.int64], Offsets]:
    """The flat indices of the values of `rows`, and the offsets of the result."""
    starts = offsets[:-1][rows]
    return spans(starts, offsets[1:][rows] - starts)


def spans(starts: NDArray, lengths: NDArray) -> tuple[NDArray[np.int64], Offsets]:
    """The indices of each slice `start:start + length`, one slice after another, and their offsets."""
    taken = offsets_of(lengths)
    return np.repeat(starts - taken[:-1], lengths) + np.arange(taken[-1]), taken
