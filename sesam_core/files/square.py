"""A square matrix from a table, read row by row into one array."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sesam_core.errors import InputError
from sesam_core.files.grid import Grid, find_grid
from sesam_core.files.long import is_long_header
from sesam_core.files.numbers import parse_numbers, quoted
from sesam_core.files.table import Row, Table
from sesam_core.model.layout import MAX_SIZE, check_size


def read_square(table: Table) -> NDArray[Any]:
    if any(is_long_header(row.cells) for row in table.head[:1]):
        raise InputError("this is a table of counts, not a Gram matrix; give it to `sesam fit`")
    grid = find_grid(table)
    width = grid.right - grid.left
    if width > MAX_SIZE + 1:  # one column may yet prove to be an index
        check_size(width)
    A: NDArray[Any] = np.empty((width + 1, width))
    height = last = 0
    for row in grid.body():
        if height > width:
            raise InputError(
                f"G is not square: it has {width} columns of numbers, and more than "
                f"{height} rows, from {table.place(table.head[grid.top].line)} on"
            )
        values = _values(grid, row)
        if values.dtype.kind == "c":
            A = A.astype(np.complex128, copy=False)
        A[height], height, last = values, height + 1, row.line
    A = _without_numbering(A[:height])
    if A.shape[0] != A.shape[1]:
        halved = table.separator == "," and height < width and (np.rint(A) == A).all()
        raise InputError(
            f"G is not square: it has {height} rows of {width} numbers, from "
            f"{table.place(table.head[grid.top].line)} to {last}"
            + "; decimal commas need another separator, such as ;"
            * bool(halved)
        )
    return A


def _values(grid: Grid, row: Row) -> NDArray[Any]:
    cells = row.cells[grid.left : grid.right]
    place = partial(grid.place, row)
    values = parse_numbers(cells, place)
    if (gaps := np.isnan(values)).any():
        i = int(gaps.argmax())
        what = f"{quoted(cells[i])} marks a missing value" if cells[i] else "the cell is empty"
        raise InputError(f"{place(i)}: {what}; G needs every entry, in both triangles")
    return values


def _without_numbering(A: NDArray[Any]) -> NDArray[Any]:
    """Drop a first row or column of labels that are numbers, where that makes A square."""
    rows, columns = A.shape
    if rows == columns + 1 and _is_numbering(A[0]):
        return A[1:]
    if rows == columns > 2 and A[0, 0] == 0 and _is_numbering(A[0, 1:]):
        if (A[0] == A[:, 0]).all():
            return _without_first_column(A[1:])
    elif rows == columns - 1 and _is_numbering(A[:, 0]):
        return _without_first_column(A)
    return A


def _is_numbering(values: NDArray[Any]) -> bool:
    """Rising whole numbers, which no row of a Gram matrix is."""
    return bool((values == np.rint(values.real)).all() and (np.diff(values.real) > 0).all())


def _without_first_column(A: NDArray[Any]) -> NDArray[Any]:
    """In place, since a copy would double the memory."""
    packed = A.reshape(-1)[: A[:, 1:].size].reshape(len(A), -1)
    for i, row in enumerate(A):
        packed[i] = row[1:].copy()
    return packed
