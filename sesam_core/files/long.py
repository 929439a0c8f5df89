"""Long tables: columns named state, measurement, outcome and count."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from sesam_core.errors import InputError
from sesam_core.files.cells import (
    MAX_CELLS,
    Shots,
    are_frequencies,
    check_table_size,
    count_table,
    non_negative,
)
from sesam_core.files.grid import ragged
from sesam_core.files.numbers import is_number, parse_numbers, without_thousands
from sesam_core.files.table import Row, Table
from sesam_core.files.wide import SHOTS, SUMMARY, Outcomes, check_outcomes
from sesam_core.model.arrays import Reals
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Labels

KEYS = ("state", "measurement", "outcome")
_NAMES = {
    "state": ("state", "preparation", "prep", "probe", "input"),
    "measurement": ("measurement", "meas", "setting", "basis"),
    "outcome": ("outcome", "result", "bitstring"),
    "count": ("count", "frequency", "freq", "probability", "intensity", "n", "value"),
}
_DECORATION = re.compile(r"[\s_-]*(id|label|name|index)?\s*([(\[].*[)\]])?:?$")


class Tally:
    """Cells given by their labels, which are numbered in order of first appearance."""

    def __init__(self) -> None:
        self.states: dict[str, int] = {}
        self.effects: dict[tuple[str, str], int] = {}
        self.rows, self.columns = array("i"), array("i")

    def add(self, state: str, measurement: str, outcome: str) -> None:
        states, effects, effect = self.states, self.effects, (measurement, outcome)
        if state not in states or effect not in effects:
            states.setdefault(state, len(states))
            effects.setdefault(effect, len(effects))
            check_table_size(len(states), len(effects))
        self.rows.append(states[state])
        self.columns.append(effects[effect])

    def table(
        self, values: Reals, shots: Shots, outcomes: Outcomes, notes: Sequence[str]
    ) -> CountTable:
        """The table in which the cells have `values`. An array of shots has one for each cell."""
        if np.isnan(values).all():
            raise InputError("the table holds no counts")
        # An outcome with nothing but empty cells is one that its measurement does not have.
        exists = np.bincount(self.columns, np.isfinite(values), len(self.effects)) > 0
        groups: dict[str, list[tuple[str, int]]] = {}
        for (measurement, outcome), column in self.effects.items():
            if exists[column]:
                groups.setdefault(measurement, []).append((outcome, column))
        names, order = zip(*(effect for group in groups.values() for effect in group), strict=True)
        sizes = tuple(map(len, groups.values()))
        check_outcomes(sizes, outcomes)
        W, E = len(self.states), len(self.effects)
        cell = np.asarray(self.rows, np.intp) * E + self.columns

        def summed(weights: Reals | None) -> Reals:
            return np.bincount(cell, weights, W * E).reshape(W, E).take(order, axis=1) * 1.0

        counts = summed(values)
        if max(sizes) == 1:
            # The outcome that is not listed needs the shots of every repeat, and an absent
            # row is a setting that was not run, not one with no clicks.
            repeats = summed(None)
            repeats[repeats == 0] = np.nan
            each = None if shots is None else np.broadcast_to(shots, values.shape) * 1.0
            shots = None if each is None else summed(each)
            if not are_frequencies(values):
                counts += 0 * repeats
            else:
                counts = (
                    counts / repeats
                    if each is None
                    else summed(values * each) / (summed(each) + 0 * repeats)
                )
        elif isinstance(shots, np.ndarray):
            if are_frequencies(values):
                counts = summed(values * shots)
            shots = np.maximum.reduceat(summed(shots), np.cumsum((0, *sizes[:-1])), axis=1)
        labels = Labels(tuple(self.states), tuple(groups), names)
        return count_table(counts, sizes, labels, shots, notes)


def roles(cells: Sequence[str]) -> dict[str, int]:
    """The column of each of state, measurement, outcome and count that a header names."""
    words = [_DECORATION.sub("", cell[:60].casefold(), count=1) for cell in cells[:200]]
    found = {}
    for role, names in _NAMES.items():
        for name in names:
            if columns := [i for i, word in enumerate(words) if word in (name, f"{name}s")]:
                found[role] = columns[0]
                break
    return found


def is_long_header(cells: Sequence[str]) -> bool:
    found = roles(cells)
    return len(found.keys() & KEYS) > 1 or (
        len(found) > 1 and "count" in found and cells[found["count"]].casefold().startswith("count")
    )


def find_header(table: Table) -> Row | None:
    """The header of a long table: of the rows that could be one, the one that names the most."""
    rows = [row for row in table.head[:500] if is_long_header(row.cells)]
    if not rows and table.head:  # numpy.savetxt writes its header as a comment
        first = table.head[0]
        above = [row for row in table.comments if row.line < first.line][-1:]
        rows = [row for row in above if len(roles(row.cells)) == 4 and row.filled == first.filled]
    widths = {row.filled for row in table.head[-3:]}
    return max(rows, key=lambda row: (len(roles(row.cells)), row.filled in widths), default=None)


def read_long(table: Table, header: Row, shots: Shots, outcomes: Outcomes) -> CountTable:
    """Read a table with a row for each cell, or with one of the three keys across the columns."""
    start = next((i for i, row in enumerate(table.head) if row.line > header.line), len(table.head))
    following = table.head[start : start + 20]
    if len(following) > 1 and all(
        row.filled == len(header.cells) + 1 and row.cells[0] == str(i)
        for i, row in enumerate(following, following[0].cells[0] == "1")
    ):
        header = Row(header.line, ["", *header.cells])  # R gives its row numbers no heading
    names, width = header.cells, header.filled
    found = roles(names)
    shots_column = next((i for i, name in enumerate(names) if SHOTS.fullmatch(name)), None)
    spread, columns = _value_columns(table, header, found, shots_column)
    keys = [found.get(key) for key in KEYS]
    needed = 1 + max(*found.values(), *columns, shots_column or 0)

    tally, lines, footnote = Tally(), array("i"), None
    cells: list[str] = []
    shot_cells: list[str] = []
    for row in table.rows(start):
        fields = row.cells
        if fields[:width] == names[:width]:
            continue  # files joined end to end repeat their header
        labels = (
            ["yes" if c is None else fields[c] for c in keys] if len(fields) >= needed else [""]
        )
        if not all(labels) or (len(fields) != width and not row.filled <= width <= len(fields)):
            remark = sum(map(bool, fields)) == 1 or (
                len(fields) != width and not is_number(fields[-1]) and table.separator == " "
            )
            if not (remark or SUMMARY.fullmatch(fields[0])):
                raise _fault(table, row, header, keys)
            footnote = footnote or row
            continue
        if footnote is not None:
            raise _fault(table, footnote, header, keys)
        for column in columns or [-1]:
            if spread is not None:
                labels[spread] = names[column]
            tally.add(*labels)
            cells.append("1" if column < 0 else fields[column])
        lines.append(row.line)
        if shots_column is not None:
            shot_cells.append(fields[shots_column])
        if len(cells) > MAX_CELLS:
            raise InputError(f"the table is past the limit of {MAX_CELLS:,} counts")
    if footnote is not None:
        table.notes.append(f"The text from {table.place(footnote.line)} on was skipped.")

    def numbers(texts: list[str], among: list[int]) -> Reals:
        def place(i: int) -> str:
            return table.place(lines[i // len(among)], among[i % len(among)])

        values = parse_numbers(without_thousands(texts, place, table.separator), place)
        return non_negative(values, place)

    values = numbers(cells, columns)
    if shots_column is not None:
        shots = np.repeat(numbers(shot_cells, [shots_column]), len(columns) or 1)
        values[np.isnan(shots)] = np.nan
    return tally.table(values, shots, outcomes, table.notes)


def _value_columns(
    table: Table, header: Row, found: dict[str, int], shots_column: int | None
) -> tuple[int | None, list[int]]:
    """The columns of numbers, and the key (by index) whose labels their names are, if any."""
    names, place = header.cells, table.place(header.line)
    for role, column in found.items():
        if sum(name.casefold() == names[column].casefold() for name in names) > 1:
            raise InputError(f"{place}: two columns are named {role}; rename or remove one")
    others = [
        i
        for i, name in enumerate(names)
        if name.casefold() not in ("", "index", "unnamed: 0", "#")
        and i not in (*found.values(), shots_column)
        and not SUMMARY.fullmatch(name)
    ]
    listed = ", ".join(repr(names[i]) for i in others[:8]) + ", ..." * (len(others) > 8)
    absent = [key for key in KEYS if key not in found]
    if "count" in found and (not absent or (absent == ["outcome"] and not others)):
        if others:
            table.notes.append(f"Ignored columns: {listed}. Rows that differ only there add up.")
        return None, [found["count"]]
    if "count" not in found and not absent and not others and shots_column is None:
        table.notes.append("There is no column of counts, so each row was read as one shot.")
        return None, []
    if "count" not in found and len(absent) == 1 and len(others) > 1:
        table.notes.append(f"The columns {listed} were read as {absent[0]}s.")
        return KEYS.index(absent[0]), others
    lacking = " or ".join(role for role in _NAMES if role not in found)
    raise InputError(
        f"{place}: no column is named {lacking}; a long table needs the header "
        "state,measurement,outcome,count, in any order"
    )


def _fault(table: Table, row: Row, header: Row, keys: list[int | None]) -> InputError:
    if not row.filled <= header.filled <= len(row.cells):
        return ragged(table, row, header.filled, header.line)
    key, column = next(
        (k, c) for k, c in zip(KEYS, keys, strict=True) if c is not None and not row.cells[c]
    )
    return InputError(
        f"{table.place(row.line, column)}: the {key} has no label; fill it in on every row"
    )
