"""The columns of a TNTP network, node or flow file, by heading or by position."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ._columns import Floats
from ._text import Line, TextFile

# Each standard column, in standard order, with its spellings as `_squeeze` gives them.
Layout = Mapping[str, Sequence[str]]

_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_NUMBER_START = re.compile(r"[+-]?\.?\d")


class Table:
    """The rows of a file. The first ``n_required`` columns of the layout must exist."""

    def __init__(self, file: TextFile, layout: Layout, n_required: int) -> None:
        self._file = file
        self._standard = list(layout)
        self._spellings = {
            spelling: name
            for name, others in layout.items()
            for spelling in (_squeeze(name), *others)
        }
        self.lines = data_lines(file)
        if not self.lines:
            raise file.error("it has no rows of data.")
        self._rows = [_split(line.text) for line in self.lines]
        self._above = sorted(
            line
            for line in file.lines + file.comments
            if line.number < self.lines[0].number
        )
        self.names = self._find_names(self._standard[:n_required])
        self._check_widths()

    def _find_names(self, required: list[str]) -> list[str]:
        width = len(self._rows[0])
        for line in reversed(self._above):
            names = self._headings(line.text)
            missing = [name for name in required if name not in names]
            if not missing:
                self._check_headings(names, line)
                return names
            # Unfamiliar headings are no obstacle if the familiar ones are in place.
            if len(names) == width and len(missing) < len(required) / 2:
                for name, standard in zip(names, required, strict=False):
                    if name in self._standard and name != standard:
                        raise self._file.error(
                            f"no column is headed {missing[0]}.", line.number
                        )
                names = required + names[len(required) :]
                self._check_headings(names, line)
                return names
        # Without headings, a surplus field suggests another kind of file.
        return self._standard[: max(width, len(required))]

    def _check_headings(self, names: list[str], line: Line) -> None:
        for position, name in enumerate(names):
            if name in names[:position]:
                raise self._file.error(f"two columns are headed {name}.", line.number)

    def _headings(self, text: str) -> list[str]:
        text = _UNIT.sub("", text).strip().rstrip(";").strip()
        if separator := next((mark for mark in "\t;," if mark in text), None):
            cells = [cell.strip() for cell in text.split(separator) if cell.strip()]
        else:
            cells = self._join_words(text.split())
        return [
            self._spellings.get(_squeeze(cell), "_".join(cell.lower().split()))
            for cell in cells
        ]

    def _join_words(self, words: list[str]) -> list[str]:
        """Find headings such as "Free Flow Time" where only spaces divide them."""
        cells = []
        while words:
            sizes = [
                size
                for size in (3, 2)
                if _squeeze("".join(words[:size])) in self._spellings
            ]
            size = sizes[0] if sizes else 1
            cells.append(" ".join(words[:size]))
            words = words[size:]
        return cells

    def _check_widths(self) -> None:
        """Refuse rows with too few or too many fields: their values may have slid."""
        width = len(self.names)
        for line, row in zip(self.lines, self._rows, strict=True):
            if len(row) == width:
                continue
            # Two tabs in a row are padding, unless they enclose the field that lacks.
            cells = [cell.strip() for cell in line.text.rstrip("; \t").split("\t")]
            if len(row) < width == len(cells):
                row[:] = cells
                continue
            raise self._file.error(
                f"the row has {len(row)} fields, but there are {width} columns "
                f"({', '.join(self.names)}).",
                line.number,
                self.names[len(row)] if len(row) < width else None,
            )

    def _cells(self, name: str) -> list[tuple[str, int, str]]:
        position = self.names.index(name)
        return [
            (row[position], line.number, name)
            for line, row in zip(self.lines, self._rows, strict=True)
        ]

    def whole(self, name: str) -> NDArray[np.int64]:
        cells = self._cells(name)
        return np.array([self._file.whole(*cell) for cell in cells], dtype=np.int64)

    def real(self, name: str, infinite: bool = False) -> Floats:
        cells = self._cells(name)
        return np.array([self._file.real(*cell, infinite) for cell in cells])

    def anything(self, name: str) -> NDArray[np.float64] | NDArray[np.object_]:
        """Return a column that the model does not use, as numbers if it holds them."""
        texts = [cell[0] for cell in self._cells(name)]
        try:
            return np.array([float(text or "nan") for text in texts])
        except ValueError:
            return np.array(texts, dtype=object)


def data_lines(file: TextFile) -> list[Line]:
    """Return the lines below any title and headings."""
    shapes: list[tuple[int, bool]] = []
    for line in file.lines:
        fields = _split(line.text)
        n_numbers = sum(_NUMBER_START.match(field) is not None for field in fields)
        if 2 * n_numbers > len(fields):
            # Rows just above that are mostly text must be refused, not skipped.
            while shapes and shapes[-1] == (len(fields), True):
                shapes.pop()
            return file.lines[len(shapes) :]
        shapes.append((len(fields), n_numbers > 0))
    return []


def _squeeze(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _split(text: str) -> list[str]:
    text = text.strip().rstrip("; \t")
    if "\t" in text:
        return text.split()
    for separator in ";,":
        if separator in text and (
            separator == ";" or " " not in text.replace(", ", "")
        ):
            return [cell.strip() for cell in text.rstrip(separator).split(separator)]
    return text.split()
