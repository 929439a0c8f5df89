"""The two kinds of row that a study stores, and their form as one line of CSV."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, fields
from functools import cache
from math import inf
from typing import Any, ClassVar, Self, get_args

from sesam_core.study.checks import DIGEST_LENGTH, digest

_FORMULA = ("=", "+", "-", "@", "'")
"""A spreadsheet would run a cell that starts so. An apostrophe before it keeps it text."""
_UNWRITABLE = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\ud800-\\udfff]")
_LEADING = ("backend", "scenario", "dim", "seed", "success", "status", "seconds")


@dataclass(frozen=True, kw_only=True)
class Row:
    """The fields without a default say what was asked; the others, what came of it."""

    file: ClassVar[str]

    backend: str
    """The label."""
    scenario: str
    dim: int
    success: bool = False
    status: str = ""
    seconds: float = 0.0
    warmup_seconds: float | None = None
    peak_memory_mb: float | None = None
    message: str = ""
    instance: str
    """A digest of the Gram file or recording, if there is one."""
    tol: float
    time_limit: float
    warmup_limit: float
    memory_limit: float | None
    solver: str
    solver_version: str
    options: str
    code: str
    sesam_version: str
    versions: str = ""
    machine: str = ""
    key: str = ""
    """A digest of what was asked. It comes last, so a line that has it whole is whole."""

    @property
    def problem(self) -> tuple[object, ...]:
        """Equal in the rows of different backends that had the same task."""
        raise NotImplementedError

    @property
    def conditions(self) -> tuple[object, ...]:
        """Equal in rows that may be ranked together."""
        return self.time_limit, self.warmup_limit, self.memory_limit

    @property
    def build(self) -> tuple[str, str, str]:
        return self.solver_version, self.sesam_version, self.code

    def digest(self) -> str:
        entrant = self.backend, self.solver, self.options
        # Of the cells, so that text which is tidied on its way to the file keeps its key.
        return digest(*map(_cell, (*entrant, *self.build, *self.problem, *self.conditions)))

    @classmethod
    def header(cls) -> list[str]:
        return list(_parsers(fields(cls)))

    def cells(self) -> list[str]:
        return [_cell(getattr(self, name)) for name in _parsers(fields(self))]

    @classmethod
    def from_cells(cls, cells: Sequence[str]) -> Self:
        """Raises ValueError for a line that is cut short or damaged."""
        parsers, values = _parsers(fields(cls)), {}
        if len(cells) != len(parsers) or len(cells[-1]) != DIGEST_LENGTH:
            raise ValueError(f"it does not have {len(parsers)} columns that end in a key")
        for (name, parse), cell in zip(parsers.items(), cells, strict=True):
            try:
                values[name] = parse(cell)
            except ValueError as error:
                raise ValueError(f"{name} cannot be {cell!r:.40}") from error
        row = cls(**values)
        if not (0 <= row.seconds < inf and 0 < row.time_limit < inf and row.tol > 0):
            raise ValueError("its seconds, time_limit or tol is out of range")
        return row


@dataclass(frozen=True, kw_only=True)
class Run(Row):
    """One search, end to end. The errors are of the returned model."""

    file: ClassVar[str] = "runs.csv"

    seed: int
    backend_seconds: float | None = None
    sweeps: int | None = None
    subproblems: int | None = None
    failed_subproblems: int | None = None
    claimed_optimal: int | None = None
    """In how many subproblems the solver claimed the tolerance; None if it did whole sweeps."""
    converged: bool | None = None
    """What the search itself reported."""
    max_error: float | None = None
    relative_error: float | None = None
    state_effect_error: float | None = None
    strategy: str
    max_sweeps: int | None

    @property
    def problem(self) -> tuple[object, ...]:
        return self.dim, self.scenario, self.instance, self.seed

    @property
    def conditions(self) -> tuple[object, ...]:
        return self.strategy, self.tol, self.max_sweeps, *super().conditions


@dataclass(frozen=True, kw_only=True)
class Replay(Row):
    """One solve of one recorded subproblem."""

    file: ClassVar[str] = "replay.csv"

    phase: str
    number: int
    """The subproblem's place in its recording."""
    warm: bool
    build_seconds: float | None = None
    solve_seconds: float | None = None
    certified_error: float | None = None
    claimed_optimal: bool | None = None
    iterations: int | None = None

    @property
    def problem(self) -> tuple[object, ...]:
        return self.dim, self.scenario, self.instance, self.number, self.warm, self.tol


def csv_line(cells: Sequence[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = _UNWRITABLE.sub(" ", value).strip()
        return f"'{text}" if text.startswith(_FORMULA) else text
    return "" if value is None else str(value).lower()


@cache
def _parsers(columns: tuple[Field[Any], ...]) -> dict[str, Callable[[str], Any]]:
    """For each column, in the order of the file, the inverse of `_cell`."""
    readers: dict[object, Callable[[str], Any]] = {
        str: lambda cell: cell.removeprefix("'"),
        bool: lambda cell: bool(("false", "true").index(cell.lower())),
        int: int,
        float: float,
    }

    def parser(hint: Any) -> Callable[[str], Any]:
        if hint in readers:
            return readers[hint]
        return lambda cell: readers[get_args(hint)[0]](cell) if cell else None

    hints, shared = {f.name: f.type for f in columns}, [f.name for f in fields(Row)]
    order = [*_LEADING, *(name for name in hints if name not in shared), *shared]
    return {name: parser(hints[name]) for name in order if name in hints}
