"""The columns of a TNTP network, node or flow file, by heading or by position."""

import re
from functools import cached_property
from itertools import dropwhile, repeat

import numpy as np
from numpy.typing import NDArray

from .._columns import Floats
from ._cells import (
    BLANKS,
    Row,
    count_numbers,
    is_number,
    split,
    split_data,
    split_evenly,
    split_text,
)
from ._headings import NODES, Headings, TableLayout, complete, find_headings
from ._text import TextFile, TextLine

_UNITS_OR_RULE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]")


class Table:
    """The rows of a file, with one cell for each of ``names``.

    A row of another width is refused unless it shows which cells are missing or extra,
    because its values may have slid into the wrong columns.
    """

    def __init__(self, file: TextFile, layout: TableLayout) -> None:
        self._file, self._layout = file, layout
        first = next((line for line in file.lines if self._is_data(line)), None)
        if first is None:
            raise file.error("it has no rows of data.")
        width = len(_values(split_data(first.text)))
        headings = find_headings(file, layout, first.number, width)
        self.lines = self._data_lines(first, headings, width)
        separator = headings.row.separator if headings else "\t"
        texts, names, cells = [line.text for line in self.lines], layout.names, None
        if headings:
            names = headings.row.filled
        # Most files have a cell for each heading in every row: nothing is in doubt.
        if set(layout.required) <= set(names) and not (headings and headings.has_gaps):
            first_row = split_data(texts[0], separator)
            cells = split_evenly(texts, first_row.separator, len(names))
        if cells is None:
            self._rows = [split_data(text, separator) for text in texts]
            indent = self._remove_indent(headings)
            names = (
                self._by_heading(headings, indent) if headings else self._by_position()
            )
        self._positions: dict[str, int] = {}
        for position, name in enumerate(names):
            name = name or f"column_{position + 1}"
            if self._positions.setdefault(name, position) != position:
                line = headings and headings.number
                raise file.error(f"two columns are headed {name}.", line)
        self.names = list(self._positions)
        cells = cells or list(map(self._fit, self.lines, self._rows))
        self._columns = dict(zip(self.names, zip(*cells, strict=True), strict=True))
        self._numbers = [line.number for line in self.lines]
        if self.names[0] not in layout.names:
            self._remark_on_comments(
                first.number if headings is None else headings.number
            )

    # Which lines are rows

    def _is_data(self, line: TextLine) -> bool:
        row = split_data(line.text)
        values = _values(row)
        n_numbers = count_numbers(values)
        return 2 * n_numbers > len(values) or (
            n_numbers >= len(self._layout.required)
            and (row.separator != BLANKS or is_number(values[0]))
        )

    def _data_lines(
        self, first: TextLine, headings: Headings | None, width: int
    ) -> list[TextLine]:
        """Skip titles and units. A damaged first row must be refused, not skipped."""
        for line in self._file.lines:
            if headings and line.number == headings.number:
                continue
            if line is first:
                break
            row = split_text(line.text)
            n_numbers = count_numbers(row.cells)
            below = headings is not None and line.number > headings.number
            wide = len(row.cells) >= len(self._layout.required)
            if n_numbers and (
                (below and wide) or (headings is None and len(row.filled) == width)
            ):
                break
            self._file.skip(
                line,
                may_be_data=(n_numbers > 1 and wide)
                or (n_numbers > 0 and headings is None and is_number(row.filled[0]))
                or (below and _UNITS_OR_RULE.sub("", line.text) != ""),
            )
        return self._file.lines[self._file.lines.index(line) :]

    def _remark_on_comments(self, start: int) -> None:
        """Where names come first, a line such as "#4 Bridge,1,2" may be a row."""
        for line in self._file.comments:
            row = split_data(line.text)
            if (
                line.number > start
                and len(row.cells) >= len(self.names)
                and count_numbers(row.cells) >= len(self._layout.required)
            ):
                self._file.remark("the row is skipped as a comment.", line.number)

    def _remove_indent(self, headings: Headings | None) -> int:
        """Drop the empty cells that start every row."""
        indent = min(row.indent for row in self._rows)
        if headings and not headings.is_comment:
            indent = min(indent, headings.row.indent)
        for row in self._rows:
            del row.cells[:indent]
        return indent

    # Which columns there are

    def _by_position(self) -> list[str]:
        standard, first = self._layout.names, self._rows[0]
        width = len(_values(first))
        if first.separator == "\t" and width < first.end <= len(standard):
            width = max(len(_values(row)) for row in self._rows)
            if all(len(_values(row)) < row.end == first.end for row in self._rows):
                raise self._file.error(
                    "two tabs in a row may be padding or an empty cell. Add headings.",
                    self.lines[0].number,
                )
        elif first.separator in ";,":
            width = max(row.end for row in self._rows)
        # Without headings, a surplus field suggests another kind of file.
        return standard[: max(width, len(self._layout.required))]

    def _by_heading(self, headings: Headings, indent: int) -> list[str]:
        row, rows = headings.row, self._rows
        if headings.is_comment:
            indent = row.indent
        cells = row.cells[min(indent, row.indent) :]
        names = cells[: Row(cells, row.separator).end]
        first = rows[0]
        if row.separator == "\t" and (
            first.separator != "\t"
            or len(first.cells) < len(names)
            or all(len(_values(other)) == len(row.filled) for other in rows)
        ):
            names = row.filled  # its empty cells are padding
        widths = [
            other.end if other.separator in ";," else len(other.filled)
            for other in rows
        ]
        if names[-1] not in self._layout.names:
            widths = [
                len(names) if self._joined(other, len(names)) else width
                for other, width in zip(rows, widths, strict=True)
            ]
        width = max(widths)
        n_fields = max(width, len(_values(first)), min(len(first.cells), len(names)))
        names = complete(self._file, self._layout, names, headings.number, n_fields)
        if count_numbers(names) > 1 and width < len(names):
            raise self._file.error(
                "a row continues the headings. Start it on a new line.", headings.number
            )
        if width <= len(names) or any(len(other.cells) < width for other in rows):
            return names
        if len(cells) < width and not self._surplus_is_last(headings, names, width):
            return names
        standard = self._layout.names
        if names == standard[: len(names)]:
            names = standard[:width]
        return names + [""] * (width - len(names))

    def _surplus_is_last(
        self, headings: Headings, names: list[str], width: int
    ) -> bool:
        """Say whether to take fields that every row has beyond the headings as last."""
        layout, separator = self._layout, self._rows[0].separator
        rows = [row.filled for row in self._rows]
        if (
            width - len(names) >= len(layout.required)
            or min(map(len, rows)) < len(layout.required)
            or (separator == BLANKS and not all(map(_text_is_last, rows)))
        ):
            return False
        if names[-1] in layout.names and not is_number(rows[0][-1]):
            return True
        if separator == "," and not any("." in cell for row in rows for cell in row):
            return False  # decimal commas would look the same
        # The surplus may be a first column of row numbers, as R writes.
        first, second, third = ([row[k] for row in rows] for k in range(3))
        if layout is NODES:
            ids_follow = _counts_up(first) and _counts_up(second)
            ids_lead = not "".join(second).isdigit()
        else:
            ids_follow = not set(second).isdisjoint(third)
            ids_lead = not "".join(third).isdigit() or bool(set(first) & set(second))
        if ids_follow and (_counts_up(first) or not ids_lead):
            return False
        is_standard = width == len(layout.names) and names == layout.names[: len(names)]
        if not is_standard and (separator == "," or ids_follow or not ids_lead):
            self._file.remark(
                "the rows have more fields than headings, so the headings are matched "
                "to the first fields.",
                headings.number,
            )
        return True

    # Which cell is in which column

    def _fit(self, line: TextLine, row: Row) -> list[str]:
        width = len(self.names)
        if row.separator == "\t" and len(filled := row.filled) == width:
            return filled
        values = row.cells[: row.end] if row.separator in ";," else _values(row)
        if len(values) == width:
            return values
        if row.end <= width and len(row.cells) >= self._full_length:
            return row.cells[:width]
        if self.names[-1] not in self._layout.names and (
            joined := self._joined(row, width)
        ):
            return joined
        if self._may_end_early(row):
            if (
                self.names[len(row.cells)] in self._layout.names
                and row is self._rows[0]
            ):
                problem = (
                    f"the rows are taken to end before {self.names[len(row.cells)]}."
                )
                self._file.remark(problem, line.number)
            return row.cells + [""] * (width - len(row.cells))
        hint = " A cell may not span lines." * (line.text.count('"') % 2)
        raise self._file.error(
            f"the row has {len(values)} fields, but there are {width} columns "
            f"({', '.join(self.names)[:400]}).{hint}",
            line.number,
            self.names[len(values)] if len(values) < width else None,
        )

    def _joined(self, row: Row, width: int) -> list[str] | None:
        """Read the last words of a row that only spaces divide as one name."""
        numbers, words = row.cells[: width - 1], row.cells[width - 1 :]
        if row.separator != BLANKS or len(words) < 2 or is_number(words[0]):
            return None
        name = " ".join(words)
        if (
            count_numbers(numbers) < len(numbers)
            or count_numbers(words) >= len(self._layout.required)  # a second row
        ):
            return None
        return [*numbers, name]

    def _may_end_early(self, row: Row) -> bool:
        """Say whether a row can lack only last columns that never hold a number."""
        size, required = len(row.cells), self._layout.required
        lacking = range(size, len(self.names))
        return (
            0 < len(lacking) < len(required)
            and max(map(self._positions.__getitem__, required)) < size
            and self._numeric.isdisjoint(lacking)
            and (is_number(row.cells[-1]) or size - 1 not in self._numeric)
        )

    @cached_property
    def _full_length(self) -> int:
        """The cells of a complete row, with the empty ones that close every row."""
        width = len(self.names)
        full = (len(row.cells) for row in self._rows if row.end == width)
        return min(full, default=width)

    @cached_property
    def _numeric(self) -> set[int]:
        """The columns in which some row has a number."""
        rows = [self._joined(row, len(self.names)) or row.cells for row in self._rows]
        return {k for row in rows for k, cell in enumerate(row) if is_number(cell)}

    # Columns

    def whole(self, name: str) -> NDArray[np.int64]:
        cells = self._columns[name], self._numbers, repeat(name)
        return np.fromiter(map(self._file.whole, *cells), np.int64)

    def real(self, name: str, infinite: bool = False) -> Floats:
        cells = self._columns[name], self._numbers, repeat(name), repeat(infinite)
        return np.fromiter(map(self._file.real, *cells), np.float64)

    def anything(self, name: str) -> NDArray[np.float64] | NDArray[np.object_]:
        """Return a column that the model does not use, as numbers if it holds them."""
        texts = self._columns[name]
        try:
            return np.array([float(text or "nan") for text in texts])
        except ValueError:
            return np.array(texts, dtype=object)


def _values(row: Row) -> list[str]:
    """Return the filled cells; a row of numbers may mix tabs and spaces."""
    filled = row.filled
    if row.separator == "\t" and " " in "".join(filled):
        words = split(" ".join(filled), BLANKS).cells
        if len(words) > len(filled) and all(map(is_number, words)):
            return words
    return filled


def _text_is_last(cells: list[str]) -> bool:
    return not any(map(is_number, dropwhile(is_number, cells)))


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 1 and any(
        cells == [str(start + k) for k in range(len(cells))] for start in (0, 1)
    )
