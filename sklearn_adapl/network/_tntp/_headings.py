"""What the columns of a network, node or flow file are called."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ._cells import BLANKS, Row, count_numbers, split_text
from ._text import TextFile, TextLine, squeeze

_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_LONGEST_HEADING = 3  # in words, as in "Free Flow Time"
_PROSE = {"and", "are", "by", "for", "in", "is", "of", "the", "with"}


class TableLayout:
    """The standard columns in order, each with its other spellings, the best first."""

    def __init__(self, spellings: Mapping[str, str], n_required: int) -> None:
        self.names = list(spellings)
        self.required = self.names[:n_required]
        self.spellings = {
            spelling: (rank, name)
            for name, others in spellings.items()
            for rank, spelling in enumerate([squeeze(name), *others.split()])
        }


_TAIL = "initnode from fromnode tail tailnode init anode fromnodeid startnode source i"
_HEAD = "termnode to tonode head headnode term bnode tonodeid endnode target j"
LINKS = TableLayout(
    {
        "init_node": _TAIL,
        "term_node": _HEAD,
        "capacity": "cap",
        "length": "distance len dist",
        "free_flow_time": "fftt fft freeflow ftime freeflowtraveltime fftime t0",
        "b": "alpha",
        "power": "beta",
        "speed": "speedlimit",
        "toll": "tolls",
        "link_type": "type",
    },
    n_required=7,
)
NODES = TableLayout(
    {
        "node": "nodeid id",
        "x": "xcoord lon long longitude lng easting",
        "y": "ycoord lat latitude northing",
    },
    n_required=3,
)
FLOWS = TableLayout(
    {"from": _TAIL, "to": _HEAD, "volume": "flow vol", "cost": ""}, n_required=4
)
# A column under one of these cannot stand in for another.
_FAMILIAR = {
    *("id", "index", "lanes", "link", "linkid", "edgeid", "freespeed", "vc"),
    *(squeeze(name) for layout in (LINKS, NODES, FLOWS) for name in layout.names),
}


class Headings(NamedTuple):
    """A line of headings. Those that are known carry their standard names."""

    number: int
    row: Row
    is_comment: bool

    @property
    def has_gaps(self) -> bool:
        """Whether a column has no heading; between tabs that may be mere padding."""
        return self.row.separator != "\t" and len(self.row.filled) < self.row.end


def find_headings(
    file: TextFile, layout: TableLayout, start: int, width: int
) -> Headings | None:
    """Return the last headings above line ``start``, which has ``width`` fields."""
    found = partial = None
    order, required = layout.required, set(layout.required)
    lines = [(line, False) for line in file.lines if line.number < start]
    for line, is_comment in sorted(lines + [(line, True) for line in file.comments]):
        headings = Headings(line.number, _read(line.text, layout), is_comment)
        known = [name for name in headings.row.cells if name in required]
        if line.number > start:
            if set(known) == required and known != order:
                problem = "these headings contradict the order of the columns above."
                raise file.error(problem, line.number)
        elif set(known) == required:
            found, partial, order = headings, None, known
        # Below complete headings, a line that shares none of them holds units.
        elif _may_be_headings(line, headings, len(known), layout, width) and (
            found is None or len(known) > 1 or (found.is_comment and not is_comment)
        ):
            partial = headings
    return partial or found


def _may_be_headings(
    line: TextLine, headings: Headings, n_known: int, layout: TableLayout, width: int
) -> bool:
    """Tell unfamiliar headings from a title or a remark."""
    names = headings.row.filled
    if len(names) < len(layout.required) or count_numbers(names):
        return False
    if headings.row.separator != BLANKS or line.text.rstrip().endswith(";"):
        return len(names) == width or n_known > 1 or not headings.is_comment
    if _PROSE.intersection(names):
        return False
    return n_known > 2 or (len(names) == width and n_known >= headings.is_comment)


def _read(text: str, layout: TableLayout) -> Row:
    cells, separator = split_text(_UNIT.sub("", text))
    if separator == BLANKS:
        cells = _join_words(cells, layout)
    matches = [layout.spellings.get(squeeze(cell)) for cell in cells]
    # Of "id" and "node", only the better spelling takes the standard name.
    best = {match[1]: match for match in sorted(filter(None, matches), reverse=True)}
    names = [
        match[1]
        if match and match == best[match[1]]
        else "_".join(cell.lower().split())
        for cell, match in zip(cells, matches, strict=True)
    ]
    return Row(names, separator)


def _join_words(words: list[str], layout: TableLayout) -> list[str]:
    """Find headings such as "Free Flow Time" where only spaces divide them."""
    cells, start = [], 0
    while start < len(words):
        for size in range(_LONGEST_HEADING, 0, -1):
            cell = " ".join(words[start : start + size])
            if squeeze(cell) in layout.spellings:
                break
        cells.append(cell)
        start += size
    return cells


def complete(
    file: TextFile, layout: TableLayout, names: list[str], line: int, width: int
) -> list[str]:
    """Give unfamiliar headings their place's standard name, if the others agree."""
    missing = [name for name in layout.required if name not in names]
    if not missing:
        return names
    standard = layout.required
    # Spaces inside unfamiliar headings hide their places, but not their order.
    aligned = len(names) <= width
    known = [name for name in names if name in standard]
    if known != [name for name in standard if name in known] or (
        aligned
        and any(
            name != expected and (expected in known or squeeze(name) in _FAMILIAR)
            for name, expected in zip(names, standard, strict=False)
        )
    ):
        raise file.error(
            f"no column is headed {missing[0]}, and the headings are not in the "
            f"standard order. Name the columns {', '.join(standard)}.",
            line,
        )
    if aligned and 2 * len(missing) < len(standard):
        return standard + names[len(standard) :]
    file.remark(
        f"no column is headed {missing[0]}, so the columns are read in the standard "
        f"order: {', '.join(standard)}.",
        line,
    )
    if aligned and set(names).intersection(layout.names[len(standard) :]):
        return standard + names[len(standard) :]
    return layout.names[: max(width, len(standard))]
