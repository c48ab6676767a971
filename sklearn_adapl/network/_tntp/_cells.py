"""One line of a table as cells, whichever way they are divided."""

import re
from typing import NamedTuple

BLANKS = " "

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_QUOTED_CELL = re.compile(_QUOTED)
_CELL = {
    BLANKS: re.compile(rf"{_QUOTED}(?![^\s;])|\S+"),
    **{
        mark: re.compile(rf"{mark}( *{_QUOTED} *(?={mark}|$)|[^{mark}]*)")
        for mark in "\t;,"
    },
}
# Lets decimal commas through, so that the error can name them.
_NUMBER = re.compile(
    r"[+-]?(\.?\d[\d.,]*(?<!,)(e[+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE
)


class Row(NamedTuple):
    """The cells of a line, empty ones included, without the closing semicolon."""

    cells: list[str]
    separator: str

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    @property
    def indent(self) -> int:
        """The number of empty cells at the start."""
        return self.cells.index(next(filter(None, self.cells), "")) if self.cells else 0

    @property
    def end(self) -> int:
        """The number of cells up to the last that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return end


def is_number(cell: str) -> bool:
    return cell.isdigit() or _NUMBER.fullmatch(cell) is not None


def count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def unquote(cell: str) -> str:
    if _QUOTED_CELL.fullmatch(cell):
        return cell[1:-1].replace('""', '"').strip()
    return cell


def split(text: str, separator: str) -> Row:
    if '"' in text:
        cells = _CELL[separator].findall(separator + text)
        row = Row([unquote(cell.strip()) for cell in cells], separator)
    elif separator == BLANKS:
        row = Row(text.split(), separator)
    else:
        row = Row(list(map(str.strip, text.split(separator))), separator)
    if ";" in text and (end := row.end) and row.cells[end - 1].endswith(";"):
        last = row.cells[end - 1].rstrip("; ")
        row.cells[end - 1 :] = [unquote(last)] if last else []
    return row


def split_evenly(
    texts: list[str], separator: str, width: int
) -> list[list[str]] | None:
    """Split many lines at once; None unless each has ``width`` filled, bare cells."""
    if '"' in "".join(texts):
        return None
    texts = [text.rstrip("; \t") for text in texts]
    if separator == BLANKS:
        rows = list(map(str.split, texts))
    else:
        cells = (map(str.strip, text.split(separator)) for text in texts)
        rows = [list(filter(None, row) if separator == "\t" else row) for row in cells]
    return rows if set(map(len, rows)) == {width} and all(map(all, rows)) else None


def split_data(text: str, expected: str = "\t") -> Row:
    """Split at the first separator that sets two numbers apart; names may hold any."""
    for separator in (expected, *"\t;,"):
        if separator != BLANKS and separator in text:
            row = split(text, separator)
            numbers = filter(is_number, row.cells)
            if next(numbers, "") and next(numbers, ""):
                return row
    return split(text, BLANKS)


def split_text(text: str) -> Row:
    """Split a line that need not hold numbers, at its most frequent separator."""
    rows = [split(text, separator) for separator in "\t;," if separator in text]
    row = max(rows, key=lambda row: len(row.filled), default=None)
    return row if row and len(row.filled) > 2 else split(text, BLANKS)
