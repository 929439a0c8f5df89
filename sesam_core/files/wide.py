"""Wide tables: a row for each state and a column for each outcome."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from math import prod

import numpy as np

from sesam_core.errors import InputError
from sesam_core.files.cells import (
    Shots,
    are_frequencies,
    check_table_size,
    count_table,
    default_labels,
    is_whole,
    non_negative,
)
from sesam_core.files.grid import Grid, find_grid, is_counting
from sesam_core.files.numbers import parse_numbers, without_thousands
from sesam_core.files.table import Row, Table
from sesam_core.model.arrays import Reals
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Labels

Outcomes = int | tuple[int, ...] | None
Pairs = list[tuple[str, str]]
"""The measurement and the outcome of each column."""

SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
SHOTS = re.compile(r"(n|num|total)?[ _]?shots", re.IGNORECASE)
_PLAIN_NAMES = (re.compile(r"(.+?)\s*:\s*([^:]+)"), re.compile(r"\('?(.+?)'?, '?(.+?)'?\)"))
_LIKELY_NAMES = (
    re.compile(r"(.+?)\s*[(\[](.+)[)\]]"),
    *(re.compile(rf"(.+){mark}(.+)") for mark in ("/", r"\|", "_", " ", "=", r"\.", "-")),
    re.compile(r"(.*\D)([-+]|\d+)"),
)
_NEEDS_HEADER = "if it is a long table, begin it with the header state,measurement,outcome,count"


def read_wide(table: Table, shots: Shots, outcomes: Outcomes) -> CountTable:
    grid = find_grid(table)
    rows: list[Row] = []
    for row in grid.body():
        if grid.left > grid.margin and SUMMARY.fullmatch(row.cells[grid.margin]):
            table.notes.append(f"The summary in {table.place(row.line)} was skipped.")
        else:
            rows.append(row)
            check_table_size(len(rows), grid.right - grid.left)
    grid, rows = _without_indices(grid, rows, outcomes)
    _refuse_long(grid, rows)
    columns = list(range(grid.left, grid.right))
    for column, name in enumerate(grid.headers[0].cells[: grid.right] if grid.headers else ()):
        if column in columns and SHOTS.fullmatch(name):
            columns.remove(column)
            shots = _values(table, rows, [column])
        elif column in columns and SUMMARY.fullmatch(name):
            columns.remove(column)
            table.notes.append(f"The column {name!r} was skipped.")
    values = _values(table, rows, columns)
    if not values.size:
        raise InputError("the table holds no counts")

    start = table.place((grid.headers or rows)[0].line)
    names = [[header.cells[column] for column in columns] for header in grid.headers]
    pairs = _name_columns(names, values, shots, outcomes, start, table.notes)
    sizes = Counter(measurement for measurement, _ in pairs)
    rank = {measurement: v for v, measurement in enumerate(sizes)}
    order = sorted(range(len(pairs)), key=lambda i: rank[pairs[i][0]])
    values = values[:, order]
    states = default_labels(len(rows), ()).states
    if grid.left > grid.margin:
        states, values = _merge_repeats(grid, rows, values, shots)
    labels = Labels(states, tuple(sizes), tuple(pairs[i][1] for i in order))
    return count_table(values, tuple(sizes.values()), labels, shots, table.notes)


def split_columns(
    values: Reals, shots: Shots, outcomes: Outcomes, start: str, notes: list[str]
) -> tuple[int, ...]:
    """The size of each measurement among columns whose names do not tell."""
    width, frequencies = values.shape[1], are_frequencies(values)
    if outcomes is not None:
        sizes = (outcomes,) * (width // outcomes) if isinstance(outcomes, int) else outcomes
        if sum(sizes) != width:
            raise InputError(
                f"{start}: {width} columns of numbers do not divide into measurements of "
                f"{outcomes} outcomes; check --outcomes, and head a column of labels `state`"
            )
        if frequencies and max(sizes) > 1 and _misfit(values, sizes, shots) > 0.1:
            doubt = (
                "the values lie between 0 and 1, but do not sum to 1 over a measurement. If each "
                "column is one outcome of a measurement of its own, give --outcomes 1"
            )
            if shots is not None and not is_whole(values):
                raise InputError(f"{start}: {doubt}; if they are intensities, leave out --shots")
            notes.append(f"T{doubt[1:]}.")
        return sizes
    question = f"{start}: cannot tell which of the {width} columns form a measurement"
    if not frequencies and shots is None:
        raise InputError(
            f"{question}. Give --outcomes K if each has K columns, or --shots N if each column "
            "counts one of two outcomes, or name the columns MEASUREMENT:OUTCOME"
        )
    misfits = {
        K: _misfit(values, (K,) * (width // K), shots)
        for K in range(2, width + 1)
        if width % K == 0
    }
    K = min(misfits, key=misfits.__getitem__, default=1)
    if K > 1 and misfits[K] < 1e-3 * K**0.5:
        notes.append(
            f"Every {K} columns sum to {'1' if frequencies else 'the shots'}, so they were read as one measurement."
        )
        return (K,) * (width // K)
    sums = values.sum(axis=1) / (1 if frequencies or shots is None else np.max(shots))
    uneven = len(values) > 2 and sums[0] > 1.5 and abs(sums - np.rint(sums[0])).max() < 1e-3
    if uneven or (K > 1 and misfits[K] < 0.05):
        raise InputError(
            f"{question}. Give --outcomes {'K1,K2,...' if uneven else K} if neighbours belong "
            "together, as their sums suggest, or --outcomes 1 if each is one of two outcomes"
        )
    return (1,) * width


def _misfit(values: Reals, sizes: Sequence[int], shots: Shots) -> float:
    """How far, in root mean square, the sums over measurements are from 1 or from the shots."""
    sums = np.add.reduceat(values, [0, *accumulate(sizes[:-1])], axis=1)
    if not are_frequencies(values) and shots is not None:
        sums /= shots if np.ndim(shots) == 0 else np.max(shots, axis=1, keepdims=True)
    run = sums[sums > 0]
    return (
        float(np.sqrt(np.mean((run - 1) ** 2))) if 2 * run.size > np.isfinite(sums).sum() else 1.0
    )


def _values(table: Table, rows: list[Row], columns: list[int]) -> Reals:
    def place(i: int) -> str:
        return table.place(rows[i // len(columns)].line, columns[i % len(columns)])

    cells = [row.cells[column] for row in rows for column in columns]
    values = parse_numbers(without_thousands(cells, place, table.separator), place)
    return non_negative(values, place).reshape(len(rows), len(columns))


def _without_indices(grid: Grid, rows: list[Row], outcomes: Outcomes) -> tuple[Grid, list[Row]]:
    """Take a first row and a first column that merely count 0, 1, 2, ... as names."""
    table, width = grid.table, grid.right - grid.left
    if rows and not grid.headers and width > 2:
        cells = rows[0].cells[grid.left : grid.right]
        if is_counting(cells) and len(rows) > 1:
            table.notes.append(f"{table.place(rows[0].line).capitalize()} was read as a header.")
            grid, rows = replace(grid, headers=rows[:1]), rows[1:]
    needed = sum(outcomes) if isinstance(outcomes, tuple) else outcomes or 1
    is_data = needed > 1 and width % needed == 0
    first = [row.cells[grid.left] for row in rows]
    if width > 1 and len(rows) > 2 and not is_data and is_counting(first):
        if grid.left == grid.margin:
            table.notes.append("The first column counts the rows, and was read as their labels.")
            grid = replace(grid, left=grid.left + 1)
    return grid, rows


def _refuse_long(grid: Grid, rows: list[Row]) -> None:
    """A long table without a known header must not pass for a wide one."""
    if len(rows) < 4:
        return
    start = grid.table.place((grid.headers or rows)[0].line)
    keys = [
        {row.cells[c] for row in rows} for c in range(grid.margin, min(grid.right, grid.margin + 3))
    ]
    if grid.left > grid.margin + 1 and len(keys[0]) < len(rows):
        raise InputError(f"{start}: cannot tell what the columns of labels mean; {_NEEDS_HEADER}")
    crossed = len(rows) >= 8 and prod(map(len, keys)) <= 2 * len(rows) and min(map(len, keys)) > 1
    if grid.right - grid.margin == 4 and crossed:
        if len({tuple(row.cells[grid.margin : grid.margin + 3]) for row in rows}) == len(rows):
            raise InputError(f"{start}: the first three columns look like labels; {_NEEDS_HEADER}")


def _merge_repeats(
    grid: Grid, rows: list[Row], values: Reals, shots: Shots
) -> tuple[tuple[str, ...], Reals]:
    table, index = grid.table, dict[str, int]()
    owner = []
    for row in rows:
        label = " ".join(filter(None, row.cells[grid.margin : grid.left]))
        if not label:
            raise InputError(f"{table.place(row.line, grid.margin)}: the state has no label")
        if label in index and (shots is not None or not is_whole(values[len(owner)])):
            raise InputError(
                f"{table.place(row.line)}: the state {label!r} comes twice, and only rows of "
                "plain counts add up; give each row a label of its own"
            )
        owner.append(index.setdefault(label, len(index)))
    if len(index) == len(rows):
        return tuple(index), values
    table.notes.append("Rows with the same label were added up.")
    merged, seen = np.zeros((2, len(index), values.shape[1]))
    np.add.at(merged, owner, np.nan_to_num(values))
    np.add.at(seen, owner, np.isfinite(values))
    return tuple(index), np.where(seen > 0, merged, np.nan)


def _name_columns(
    names: list[list[str]],
    values: Reals,
    shots: Shots,
    outcomes: Outcomes,
    start: str,
    notes: list[str],
) -> Pairs:
    if (pairs := _stated_pairs(names)) is not None:
        if len(set(pairs)) < len(pairs):
            twice = Counter(pairs).most_common(1)[0][0]
            raise InputError(f"{start}: two columns are named {':'.join(twice)!r}; rename one")
        check_outcomes(tuple(Counter(m for m, _ in pairs).values()), outcomes)
        return pairs
    header = names[-1] if names else []
    for pattern in _LIKELY_NAMES:
        pairs = _matches(pattern, header)
        sizes = tuple(len(list(run)) for _, run in groupby(m for m, _ in pairs))
        apart = len(sizes) == len({m for m, _ in pairs}) and len(set(pairs)) == len(pairs)
        if len(sizes) < 2 or min(sizes) < 2 or not apart:
            continue
        if outcomes is not None:
            if split_columns(values, shots, outcomes, start, []) == sizes:
                return pairs
        elif (are_frequencies(values) or shots is not None) and _misfit(values, sizes, shots) > 0.1:
            raise InputError(
                f"{start}: {header[0]!r} and {header[1]!r} look like outcomes of one measurement, "
                f"but their sums do not. Give --outcomes {sizes[0]} if they are, or --outcomes 1 "
                "if each column is one of two outcomes"
            )
        else:
            notes.append(
                f"Columns such as {header[0]!r} were read as outcome {pairs[0][1]!r} of "
                f"measurement {pairs[0][0]!r}."
            )
            return pairs
    sizes = split_columns(values, shots, outcomes, start, notes)
    default = default_labels(0, sizes)
    if header and max(sizes) == 1:
        return [(name, "yes") for name in header]
    owners = [m for m, K in zip(default.measurements, sizes, strict=True) for _ in range(K)]
    return list(zip(owners, header or default.outcomes, strict=True))


def check_outcomes(found: tuple[int, ...], given: Outcomes) -> None:
    """Refuse an --outcomes that contradicts the table's own layout."""
    if given is not None and found != ((given,) * len(found) if isinstance(given, int) else given):
        if not (given == 2 and set(found) == {1}):  # the one-outcome form has two, after all
            sizes = ", ".join(map(str, sorted(set(found))))
            raise InputError(
                f"the table shows {len(found)} measurements of {sizes} outcomes, "
                f"which contradicts --outcomes {given}; leave that out"
            )


def _matches(pattern: re.Pattern[str], header: list[str]) -> Pairs:
    found = [pattern.fullmatch(name[:200]) for name in header]
    return [(m[1], m[2]) for m in found if m] if all(found) else []


def _stated_pairs(names: list[list[str]]) -> Pairs | None:
    """The layout, if the header leaves no doubt of it."""
    if not names:
        return None
    # A merged cell names the columns to its right too.
    top = list(accumulate(names[0], lambda before, name: name or before))
    repeats = len(set(top)) < len(top)
    if len(names) == 2 and repeats and all(top) and all(names[1]):
        if len(set(top)) > 1 or len(set(names[1])) == len(top) and not _stated_pairs(names[1:]):
            return list(zip(top, names[1], strict=True))
    if len(names) == 2:
        return _stated_pairs(names[1:])
    for pattern in _PLAIN_NAMES:
        if (pairs := _matches(pattern, top)) and all(names[0]):
            return pairs
    runs = [(name, len(list(run))) for name, run in groupby(top)]
    if repeats and len(runs) == len(set(top)):  # X, X, Y, Y
        return [(name, str(k)) for name, K in runs for k in range(K)]
    return None
