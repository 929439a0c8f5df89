"""Finding the block of numbers in a table, among its titles, headers, labels and footnotes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sesam_core.errors import InputError
from sesam_core.files.numbers import is_missing, is_number, quoted
from sesam_core.files.table import Row, Table

_CORNER = re.compile(
    r"(state|prep(aration)?|probe|input|label|name|index|id|row|no|angle|theta|phi|unnamed: 0"
    r"|measurement|setting|basis|outcome)s?([\W_].*)?|#",
    re.IGNORECASE,
)
_PADDED = re.compile(r"0\d+")
_MISTYPED = re.compile(r"[-+]?(\d*[.,]\d.*|inf(inity)?)|#.*[!?]|=.*", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """The numbers are in columns `left` to `right` of the rows from `table.head[top]` on."""

    table: Table
    top: int
    margin: int
    """Columns before this one are empty; from here to `left` they hold labels."""
    left: int
    right: int
    headers: list[Row]
    """The rows that name the columns, aligned with the numbers."""

    def place(self, row: Row, index: int) -> str:
        """Where a row's number of this index stands in the file."""
        return self.table.place(row.line, self.left + index)

    def body(self) -> Iterator[Row]:
        """The rows of numbers, each checked for its length. Text may follow, but not interrupt."""
        table, first, footnote = self.table, self.table.head[self.top], None
        for row in table.rows(self.top):
            fits = row.filled <= self.right <= len(row.cells)
            if _is_text(row.cells, self.left) or not (fits or self._may_be_ragged(row)):
                footnote = footnote or row
            elif footnote is not None:
                column = next(
                    (i for i in range(self.left, footnote.filled) if _is_word(footnote.cells[i])),
                    next(i for i, cell in enumerate(footnote.cells) if cell),
                )
                raise InputError(
                    f"{table.place(footnote.line, column)}: {quoted(footnote.cells[column])} is "
                    "not a number; a comment among the numbers must begin with #"
                )
            elif fits:
                yield row
            else:
                raise ragged(table, row, self.right, first.line)
        if footnote is not None:
            table.notes.append(f"The text from {table.place(footnote.line)} on was skipped.")

    def _may_be_ragged(self, row: Row) -> bool:
        """Whether a row of the wrong length is a damaged row of numbers, rather than a remark."""
        return not _is_word(row.cells[0]) or (self.left > 0 and len(row.cells) > 1)


def ragged(table: Table, row: Row, width: int, reference: int) -> InputError:
    count = len(row.cells) if len(row.cells) < width else row.filled
    other = "the other rows have" if row.line == reference else f"{table.place(reference)} has"
    advice = "fill in or remove cells so that all rows are equally long"
    if table.separator == "," and count > width:
        advice += " (decimal commas need another separator, such as ;)"
    cells = "1 cell" if count == 1 else f"{count} cells"
    return InputError(f"{table.place(row.line)} has {cells}, but {other} {width}; {advice}")


def is_counting(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as in an index that a program added."""
    start = 1 if cells and cells[0] == "1" else 0
    return bool(cells) and all(cell == str(i) for i, cell in enumerate(cells, start))


def find_grid(table: Table) -> Grid:
    head = table.head
    weights: Counter[int] = Counter()
    for row in head[:500]:
        weights[len(row.cells)] += sum(map(is_number, row.cells[:50]))
    if not weights.total():
        first = f"; {table.place(head[0].line)} begins {quoted(head[0].cells[0])}" if head else ""
        raise InputError(f"found no table of numbers{first}")
    width = max(weights, key=lambda w: (weights[w], w))
    full = [row for row in head if len(row.cells) == width]
    numeric = [row for row in full if any(map(is_number, row.cells))]
    most = max(sum(map(is_number, row.cells[:50])) for row in numeric[:500])
    typical = [row for row in numeric if 2 * sum(map(is_number, row.cells[:50])) > most]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in typical)
    right = max(row.filled for row in typical)
    left = margin
    while left < right - 1 and _holds_labels([row.cells[left] for row in typical]):
        left += 1

    top = _first_row(head, margin, left, right)
    headers = _headers(table, top, margin, right)
    right = max([right, *(row.filled for row in headers if row.filled <= width)])
    if left == margin < right - 1 and any(_is_corner(row.cells[margin]) for row in headers):
        left += 1
    for row in head[:top]:
        if all(row.line != header.line for header in headers):
            _skip(table, row, left, right, head[top].line, headed=bool(headers))
    return Grid(table, top, margin, left, right, headers)


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _is_corner(cell: str) -> bool:
    return not cell or bool(_CORNER.fullmatch(cell))


def _is_text(cells: list[str], left: int) -> bool:
    """Whether words outnumber numbers. A row with a slip or two is still one of numbers."""
    some = cells[left : left + 50]
    return sum(map(_is_word, some)) > sum(map(is_number, some))


def _holds_labels(column: list[str]) -> bool:
    words = sum(
        bool(_PADDED.fullmatch(cell)) or (_is_word(cell) and not _MISTYPED.fullmatch(cell))
        for cell in column
    )
    # One word among numbers is more likely a slip, or the corner of a header, than a label.
    return words > 1 or words == len(column)


def _first_row(head: list[Row], margin: int, left: int, right: int) -> int:
    """The index of the first row of numbers: the first that fits and is no header."""
    for top, row in enumerate(head):
        cells = row.cells
        if not row.filled <= right <= len(cells) or _is_text(cells, left):
            continue
        names = cells[max(left, margin + 1) : right]
        if _is_word(cells[margin]) and all(map(is_missing, names)) and left == margin:
            continue  # a title, padded with separators
        if not any(names) and right - margin > 1 and not is_number(cells[margin]):
            continue
        if top + 1 == len(head) or not _is_corner(cells[margin]):
            if _is_word(cells[margin]) and 2 * sum(map(bool, names)) < len(names) - 1:
                if any(
                    _is_text(r.cells, left) and r.filled >= right - 1 for r in head[top : top + 50]
                ):
                    continue  # a setting such as `shots,1000`, above the header
            return top
        if cells[margin]:
            # `state` heads a column; `state 1` above `state 2` is a label.
            below = head[top + 1].cells[margin : margin + 1]
            if any(map(str.isdigit, cells[margin])) and below and _is_corner(below[0]):
                return top
            if below and below[0][:4] == cells[margin][:4]:
                return top
        elif left == margin and not _are_names(names, head[top - 1] if top else None, right):
            return top  # the first cell is missing
    raise InputError("found no row of numbers as long as the table is wide")


def _are_names(cells: list[str], above: Row | None, right: int) -> bool:
    """Whether numbers after an empty corner name the columns."""
    if above is not None and len(above.cells) >= right and sum(map(bool, above.cells)) > 1:
        return not above.cells[0] or _is_corner(above.cells[0])  # outcomes, under measurements
    return is_counting(cells) or any(map(_PADDED.fullmatch, cells))


def _headers(table: Table, top: int, margin: int, right: int) -> list[Row]:
    """The one or two rows above the numbers that name their columns."""
    first = table.head[top]
    above = table.head[:top]
    if not above and table.separator != " ":  # numpy.savetxt writes its header as a comment
        last = [row for row in table.comments if row.line < first.line][-1:]
        above = [row for row in last if row.filled == right and _is_text(row.cells, 0)]
    headers: list[Row] = []
    for row in reversed(above):
        cells = row.cells
        if len(cells) == row.filled == right - 1 and (_is_text(cells, 0) or is_counting(cells)):
            if (
                not _is_corner(cells[0])
                and not is_number(first.cells[0])
                or is_counting([r.cells[0] for r in table.head[top : top + 20]])
            ):
                cells = ["", *cells]  # R leaves the corner out
        named = sum(map(bool, cells[margin + 1 :]))
        if len(cells) >= right and not named and not headers and _is_corner(cells[margin]):
            continue  # pandas gives the index's name a row of its own
        if (
            len(headers) == 2
            or not named
            or not row.filled <= len(first.cells)
            or len(cells) < right
        ):
            break
        if _is_word(cells[margin]) and not _is_corner(cells[margin]) and named == 1 < right - 2:
            if is_number(cells[margin + 1]) or headers and cells[margin + 1]:
                break  # a setting such as `shots,1000`
        if headers and table.separator == " " and len(set(cells)) == len(cells):
            break  # a title with as many words as there are columns
        headers.insert(0, Row(row.line, cells))
    return headers


def _skip(table: Table, row: Row, left: int, right: int, first: int, *, headed: bool) -> None:
    """Pass over a row above the table, unless it is a damaged row of the table itself."""
    numbers = sum(map(is_number, row.cells))
    if not headed and not any(map(_is_word, row.cells[left:])) and 2 * numbers >= right - left:
        raise ragged(table, row, right, first)
    if numbers:
        table.notes.append(f"{table.place(row.line).capitalize()} was skipped as a title.")
