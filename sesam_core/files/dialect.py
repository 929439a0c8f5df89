"""Which separator a text table uses, and how a line falls into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence

from sesam_core.files.numbers import is_number

SEPARATORS = ("\t", ";", ",", "|", " ")
"""In order of preference. A space stands for any run of white space."""

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\([^()]*\)(?!\S)|\S+)')
_FORCED_TEXT = re.compile(r'="(.*)"')
_UNSPLIT = re.compile(r"[,;|][-+\d.e]*$|^[-+\d.e]+\s[-+\d.e,\s]+$", re.IGNORECASE)
_HALF_A_DECIMAL = re.compile(r"\s-?\d+$")


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes and padding."""
    if '"' not in line:
        if separator == " ":
            return line.split()
        if line.isascii() and " " not in line and (separator == "\t" or "\t" not in line):
            return line.split(separator)
        return [cell.strip() for cell in line.split(separator)]
    if separator == " ":
        return [(inner.replace('""', '"') or bare).strip() for inner, bare in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # ="00" is how an export keeps Excel from turning a label into a number.
    return [m[1] if (m := _FORCED_TEXT.fullmatch(cell)) else cell.strip() for cell in cells]


def choose_separator(sample: Sequence[str], is_header: Callable[[list[str]], bool]) -> str:
    """The separator that reveals a known header, or else the most numbers in rows of one width."""
    beginnings = [line[:1000] for line in sample]
    tables = {s: [split(line, s) for line in beginnings] for s in SEPARATORS}
    scores = {s: _score(rows, s) for s, rows in tables.items()}
    headed = [s for s, rows in tables.items() if scores[s] and any(map(is_header, rows))]
    return headed[0] if headed else max(SEPARATORS, key=scores.__getitem__)


def _score(rows: list[list[str]], separator: str) -> float:
    by_width: Counter[int] = Counter()
    for cells in rows:
        texts = [cell for cell in cells if not is_number(cell)]
        # The wrong separator also cuts out numbers, but leaves pieces such as `5;0` and `1,`.
        suspect = any(
            _UNSPLIT.search(cell) or (separator == "," and _HALF_A_DECIMAL.search(cell))
            for cell in texts
        )
        if len(cells) > 1:
            by_width[len(cells)] += (len(cells) - len(texts)) * (1 if suspect else 20)
    return max(by_width.values(), default=0)
