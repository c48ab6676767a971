"""The readers of network, trip, node and flow files, and the writer of flows."""

import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.parameters import check_real
from .._columns import Entries, EntryError, Labels, as_label_pair
from .._costs import BPR
from .._network import Demand, Network
from .._result import Equilibrium
from ._cells import count_numbers, is_number
from ._headings import FLOWS, LINKS, NODES
from ._table import Table
from ._text import FilePath, TextFile, TextLine

# Not a title such as "Original counts" or "Origin-destination table".
_ORIGIN = re.compile(r"\s*origin(?!al|\W*dest)[\s:,;]*([^\s;]*)(.*)", re.IGNORECASE)
_TOTAL_TOLERANCE = 1e-5  # entries may have been rounded after their total was taken


def read_network(
    path: FilePath,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
) -> Network:
    """Read a TNTP network file.

    Parameters
    ----------
    path : str or path-like
        The file.
    toll_weight, distance_weight : float, optional
        Each link costs its BPR time plus
        ``toll_weight * toll + distance_weight * length``. By default the weights are
        the file's ``<TOLL FACTOR>`` and ``<DISTANCE FACTOR>``, or 0 without these tags.
        Any number that you pass, even 0, overrides the tag.

    Returns
    -------
    Network
        The links in file order. Nodes below ``<FIRST THRU NODE>`` are its centroids.
        ``attributes`` holds the length, the toll and any further columns.

    Warns
    -----
    UserWarning
        If a tag or a line that may matter is left out, or a column is guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_adapl.network import read_network
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "net.tntp")
    ...     _ = path.write_text("<NUMBER OF LINKS> 1\\n1 2 900 3 4 0.15 4 0 50 1 ;")
    ...     read_network(path, toll_weight=0.02).link_costs(0)
    array([5.])
    """
    toll_weight = _check_factor("toll_weight", toll_weight)
    distance_weight = _check_factor("distance_weight", distance_weight)
    file = TextFile(path)
    weights = {
        "toll": file.factor("TOLL FACTOR", toll_weight, default=0),
        "length": file.factor("DISTANCE FACTOR", distance_weight, default=0),
    }
    table = Table(file, LINKS)
    _check_link_count(file, table)
    tails, heads = table.whole("init_node"), table.whole("term_node")
    fixed_cost = np.zeros(len(tails))
    for name, weight in weights.items():
        if weight and name not in table.names:
            raise file.error(
                f"a weight on the {name} was given, but the columns are "
                f"{', '.join(table.names)}. Add the column, or pass toll_weight=0."
            )
        if weight:
            fixed_cost += weight * table.real(name)
    terms = {
        name: table.real(name, infinite=name == "capacity")
        for name in ("free_flow_time", "capacity", "b", "power")
    }
    try:
        network = Network(
            tails,
            heads,
            BPR(**terms, fixed_cost=fixed_cost),
            centroids=_centroids(file, np.union1d(tails, heads)),
            attributes={
                name: table.anything(name)
                for name in table.names
                if name not in {"init_node", "term_node", *terms}
            },
        )
    except EntryError as error:
        raise file.error(str(error), table.lines[error.index].number) from None
    file.remark_on_unused_tags()
    file.warn()
    return network


def _check_factor(name: str, value: float | None) -> float | None:
    return None if value is None else check_real(name, value, at_least=0)


def _centroids(file: TextFile, nodes: Labels) -> Labels:
    tag = file.known_tag("FIRST THRU NODE")
    first = file.whole(tag.text, tag.number, "<FIRST THRU NODE>") if tag else 1
    # 1 is how files say "none", also those that number their nodes from 0.
    return nodes[:0] if first <= 1 else nodes[nodes < first]


def read_trips(path: FilePath, *, demand_multiplier: float | None = None) -> Demand:
    """Read a TNTP trip file.

    Parameters
    ----------
    path : str or path-like
        The file.
    demand_multiplier : float, optional
        Every volume is multiplied by this. By default it is the file's
        ``<DEMAND MULTIPLIER>``, or 1 without that tag. A number overrides the tag.

    Returns
    -------
    Demand
        The pairs with a positive volume, in file order.

    Warns
    -----
    UserWarning
        If a tag or a line that may matter is left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_adapl.network import read_trips
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.tntp")
    ...     _ = path.write_text("Origin 1\\n1 : 0; 2 : 40; 3 : 60;")
    ...     read_trips(path)
    <Demand: 2 pairs, 100 trips>
    """
    demand_multiplier = _check_factor("demand_multiplier", demand_multiplier)
    file = TextFile(path)
    multiplier = file.factor("DEMAND MULTIPLIER", demand_multiplier, default=1)
    origins, destinations, volumes = [], [], []
    seen: dict[int, set[int]] = {}
    total = 0.0
    for origin, line, text in _trip_lines(file):
        listed = seen.setdefault(origin, set())
        for destination, volume in _trip_entries(file, line, text):
            if destination in listed:
                raise file.error(
                    f"the pair {origin} -> {destination} is listed twice.",
                    line,
                    "destination",
                )
            listed.add(destination)
            total += volume
            if volume < 0:
                raise file.error(
                    f"the pair {origin} -> {destination} has a negative volume, "
                    f"{volume:g}.",
                    line,
                    "volume",
                )
            if volume > 0 and multiplier > 0:
                origins.append(origin)
                destinations.append(destination)
                volumes.append(volume * multiplier)
    if not seen:
        raise file.error("no line starts with 'Origin', so it is not a trip file.")
    if not math.isfinite(total * multiplier):
        raise file.error("the volumes are too large for float64.")
    _check_total(file, total)
    file.remark_on_unused_tags()
    file.warn()
    return Demand(
        np.array(origins, dtype=np.int64),
        np.array(destinations, dtype=np.int64),
        np.array(volumes),
    )


def _trip_lines(file: TextFile) -> Iterator[tuple[int, int, str]]:
    origin = None
    for number, text in file.lines:
        text = text.replace('"', "").strip().strip(",").strip()
        if match := _ORIGIN.match(text):
            origin, text = file.whole(match[1], number, "origin"), match[2]
        if origin is not None:
            yield origin, number, text
        else:
            words = re.findall(r"[^\s:;,]+", text)
            if 2 * count_numbers(words) > len(words) > 1:
                raise file.error("a line such as 'Origin 1' must come first.", number)
            file.skip(
                TextLine(number, text), may_be_data=any(map(is_number, words[:1]))
            )


def _trip_entries(file: TextFile, line: int, text: str) -> Iterator[tuple[int, float]]:
    # The format's description has a comma where the collection's files have a colon.
    text = text if ":" in text else text.replace(",", ":")
    words = iter(text.replace(";", " ").replace(":", " : ").split())
    for destination in words:
        colon, volume = next(words, ""), next(words, "")
        if colon != ":" or not volume:
            entry = f"{destination} {colon} {volume}".rstrip()
            raise file.error(
                f"expected 'destination : volume', got {entry[:40]!r}.",
                line,
                "volume" if colon == ":" else "destination",
            )
        yield (
            file.whole(destination, line, "destination"),
            file.real(volume, line, "volume"),
        )


def _check_total(file: TextFile, total: float) -> None:
    tag = file.known_tag("TOTAL OD FLOW")
    if tag is None:
        return
    declared = file.real(tag.text, tag.number, "<TOTAL OD FLOW>")
    last_digit = 10.0 ** min(int(Decimal(tag.text).as_tuple().exponent), 300)
    if not math.isclose(
        total, declared, rel_tol=_TOTAL_TOLERANCE, abs_tol=last_digit / 2
    ):
        raise file.error(
            f"the header says {tag.text}, but the volumes add up to {total:.10g}. If "
            "the file is not cut off, correct or remove this line.",
            tag.number,
            "<TOTAL OD FLOW>",
        )


def read_nodes(path: FilePath) -> dict[int, tuple[float, float]]:
    """Read a TNTP node file.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    dict
        The position ``(x, y)`` of each node, as :class:`NetworkFlowDisplay` takes it.

    Warns
    -----
    UserWarning
        If a tag or a line that may matter is left out, or a column is guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_adapl.network import read_nodes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "node.tntp")
    ...     _ = path.write_text("Node X Y ;\\n1 0.5 2 ;")
    ...     read_nodes(path)
    {1: (0.5, 2.0)}
    """
    file = TextFile(path)
    table = Table(file, NODES)
    columns = table.whole("node"), table.real("x"), table.real("y")
    positions: dict[int, tuple[float, float]] = {}
    for line, node, x, y in zip(
        table.lines, *(column.tolist() for column in columns), strict=True
    ):
        if positions.setdefault(node, (x, y)) != (x, y):
            raise file.error(f"node {node} has two positions.", line.number, "node")
    file.warn()
    return positions


def read_flows(path: FilePath) -> dict[str, NDArray[Any]]:
    """Read a TNTP flow file.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    dict of ndarray
        The columns ``tail``, ``head``, ``flow`` and ``cost`` in file order, like
        ``Equilibrium.links``.

    Warns
    -----
    UserWarning
        If a tag or a line that may matter is left out, or a column is guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_adapl.network import read_flows
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flow.tntp")
    ...     _ = path.write_text("From To Volume Cost\\n1 2 40.5 6")
    ...     read_flows(path)["flow"]
    array([40.5])
    """
    file = TextFile(path)
    table = Table(file, FLOWS)
    _check_link_count(file, table)
    columns: dict[str, NDArray[Any]] = {
        "tail": table.whole("from"),
        "head": table.whole("to"),
        "flow": table.real("volume"),
        "cost": table.real("cost"),
    }
    file.warn()
    return columns


def write_flows(path: FilePath, flows: Equilibrium | Mapping[str, Any]) -> None:
    """Write a TNTP flow file that :func:`read_flows` reads back exactly.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced if it exists.
    flows : Equilibrium, mapping or data frame
        A result, or the columns ``tail``, ``head``, ``flow`` and ``cost``. Node labels
        must be integers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_adapl.network import write_flows
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flow.tntp")
    ...     write_flows(path, {"tail": [1], "head": [2], "flow": [0.1], "cost": [6]})
    ...     path.read_text()
    'From\\tTo\\tVolume\\tCost\\n1\\t2\\t0.1\\t6.0\\n'
    """
    table = flows.links if isinstance(flows, Equilibrium) else flows
    try:
        tail, head, flow, cost = (table[n] for n in ("tail", "head", "flow", "cost"))
    except Exception as error:  # each kind of table has its own error for this
        raise TypeError(
            "flows must be an Equilibrium or have the columns tail, head, flow and "
            f"cost, got a {type(flows).__name__} without them."
        ) from error
    tails, heads = as_label_pair(tail, head, "tail", "head")
    links = Entries("link", tails, heads)
    if not links.size:
        raise ValueError("flows has no links to write.")
    rows = zip(
        _node_ids(tails, links),
        _node_ids(heads, links),
        links.numbers(flow, "flow").tolist(),
        links.numbers(cost, "cost").tolist(),
        strict=True,
    )
    lines = ["From\tTo\tVolume\tCost", *("\t".join(map(repr, row)) for row in rows)]
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def _node_ids(labels: Labels, links: Entries) -> list[int]:
    for link, label in enumerate(labels.tolist()):
        number = isinstance(label, int | float | np.integer)
        if not (number and abs(label) < 2**63 and label == int(label)):
            raise ValueError(
                f"TNTP node ids are 64-bit integers, but {links.name(link)} has the "
                f"label {label!r}. Number the nodes, or save result.links as CSV."
            )
    return [int(label) for label in labels.tolist()]


def _check_link_count(file: TextFile, table: Table) -> None:
    tag, found = file.known_tag("NUMBER OF LINKS"), len(table.lines)
    if tag and file.whole(tag.text, tag.number, "<NUMBER OF LINKS>") != found:
        raise file.error(
            f"the header says {tag.text} links, but the file has {found}. If it is not "
            "cut off, correct this line.",
            tag.number,
            "<NUMBER OF LINKS>",
        )
