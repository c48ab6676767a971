"""TNTP files as people save them."""

import codecs
import gzip
import re
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.helpers import random_city, two_roads
from numpy.testing import assert_array_equal

from sklearn_adapl.network import (
    Demand,
    read_flows,
    read_network,
    read_nodes,
    read_trips,
    solve_equilibrium,
    write_flows,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADINGS = "init_node term_node capacity length free_flow_time b power speed toll type"
HEADINGS = HEADINGS.replace(" ", "\t")
NETWORK = f"""\
<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>
~ Straßen von München
~\t{HEADINGS}\t;
\t1\t3\t1.5e+003\t2\t4\t0.15\t4\t50\t0\t1\t;
\t3\t2\t900\t3.5\t6\t1\t2\t50\t25\t1\t;
\t2\t1\t800\t1\t0\t0\t0\t30\t0\t2;
"""
TRIPS = """\
<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 175.5
<END OF METADATA>
~ Zählung: 1999
Origin\t1
\t1 :\t0.0;\t2 :\t100.5;
Origin\t2
\t1 :\t70;
\t2 :\t5;
"""
NODES = "Node\tX\tY\t;\n1\t-96.5\t43.25\t;\n2\t0\t1\t;\n3\t2\t1e3\t;\n"
# Files like this one exist: every release must read it.
FLOWS = (
    "From\tTo\tVolume\tCost\n"
    "1\t3\t0.30000000000000004\t4.0\n"
    "3\t9007199254740993\t1e-300\t1.25e+20\n"
    "-2\t1\t0.0\t0.0\n"
)
FLOW_COLUMNS = {
    "tail": [1, 3, -2],
    "head": [3, 2**53 + 1, 1],
    "flow": [0.1 + 0.2, 1e-300, 0],
    "cost": [4, 1.25e20, 0],
}

SAVED_AS = {
    "clean": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: ("~ é\x85 1 2 3\n" + text).encode("latin-1"),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace("\t", " ").encode(),
    "no-break spaces": lambda text: text.replace("\t", "\xa0").encode(),
    "padded": lambda text: text.replace("\t", " \t\t").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n\t \t\n")).encode(),
    "title": lambda text: ("Base year 2020\n" + text).encode(),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n").encode(),
    "quoted lines": lambda text: re.sub("(.+)", r'"\1"', text).encode(),
    "quoted cells": lambda text: re.sub("([^\t\n]+)", r'"\1"', text).encode(),
    "no semicolons": lambda text: text.replace(";", "").encode(),
}


def as_lists(columns):
    return {name: column.tolist() for name, column in columns.items()}


def assert_sample_network(path):
    network = read_network(path, toll_weight=0.5, distance_weight=2)
    assert (network.tails.tolist(), network.heads.tolist()) == ([1, 3, 2], [3, 2, 1])
    assert network.centroids.tolist() == [1, 2]
    assert as_lists(vars(network.cost)) == {
        "free_flow_time": [4, 6, 0],
        "capacity": [1500, 900, 800],
        "b": [0.15, 1, 0],
        "power": [4, 2, 0],
        "fixed_cost": [4, 19.5, 2],
    }
    assert network.attributes["link_type"].tolist() == [1, 1, 2]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_as_the_clean_one(save, form):
    encode = SAVED_AS[form]
    assert_sample_network(save(encode(NETWORK)))
    demand = read_trips(save(encode(TRIPS)))
    assert demand.origins.tolist() == [1, 2, 2]
    assert demand.destinations.tolist() == [2, 1, 2]
    assert demand.volumes.tolist() == [100.5, 70, 5]
    assert read_nodes(save(encode(NODES))) == {
        1: (-96.5, 43.25),
        2: (0, 1),
        3: (2, 1e3),
    }
    assert as_lists(read_flows(save(encode(FLOWS)))) == FLOW_COLUMNS


@pytest.mark.parametrize(
    "headings",
    [
        "",
        "Init node Term node Capacity Length Free Flow Time B Power Speed Toll Type",
        "from\tto\tcapacity (veh/h)\tlength\tfftt(min)\talpha\tbeta\tspeed\ttoll\ttype",
    ],
)
def test_other_headings(save, headings):
    assert_sample_network(save(NETWORK.replace(HEADINGS, headings)))


@pytest.mark.parametrize("separator", ["\t", ",", ";", ", "])
def test_columns_follow_their_headings(save, separator):
    rows = [line.split("\t")[::-1] for line in FLOWS.splitlines()]
    text = "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)
    assert as_lists(read_flows(save(text))) == FLOW_COLUMNS


@pytest.mark.parametrize(
    ("read", "text", "old", "new", "message"),
    [
        (read_network, NETWORK, "900", "9OO", "line 9, field capacity: '9OO'"),
        (read_network, NETWORK, "900", "", "line 9, field capacity: it is empty"),
        (read_network, NETWORK, "900", "0", r"line 9: capacity .*\(3 -> 2\)"),
        (read_network, NETWORK, "\t6\t", "\t-6\t", "line 9: free_flow_time"),
        (read_network, NETWORK, "\t6\t", "\tinf\t", "line 9, field free_flow_time"),
        (read_network, NETWORK, "0.15", "0,15", "line 8, field b: .*decimal point"),
        (read_network, NETWORK, "\t3\t2\t9", "\t3.5\t2\t9", "line 9, field init_node"),
        (read_network, NETWORK, "\t0\t2;", "", "line 10, field toll: .*8 fields"),
        (read_network, NETWORK, "900", "1 900", "line 9, field capacity: .*thousands"),
        (read_network, NETWORK, "900", "1\t900", "line 9: .*11 fields"),
        (read_network, NETWORK, "LINKS> 3", "LINKS> 4", "line 4.*4 links.*has 3"),
        (read_network, NETWORK, "LINKS> 3", "LINKS> 2", "line 4.*2 links.*has 3"),
        (read_network, NETWORK, "NODE> 3", "NODE> x", "line 3, field <FIRST THRU"),
        (read_trips, TRIPS, "70", "-70", "line 8, field volume: the pair 2 -> 1"),
        (read_trips, TRIPS, "70", "nan", "line 8, field volume"),
        (read_trips, TRIPS, "\t2 :\t5;", "", "line 2.*add up to 170.5.*cut off"),
        (read_trips, TRIPS, "\t5;", "", "line 9, field volume"),
        (read_trips, TRIPS, "\t2 :\t5", "1 : 5", "line 9.*2 -> 1 is listed twice"),
        (read_trips, TRIPS, "Origin\t1\n", "", "line 5: .*Origin"),
        (read_trips, TRIPS, "Origin\t2", "Origin", "line 7, field origin"),
        (read_nodes, NODES, "3\t2", "2\t2", "line 4, field node: .*two positions"),
        (read_nodes, NODES, "43.25", "north", "line 2, field y"),
        (read_flows, FLOWS, "\t0.0\n", "\n", "line 4, field cost"),
        (
            read_flows,
            FLOWS,
            "1\t3\t0.30000000000000004",
            "a\tb\tc",
            "line 2, field from",
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else None,
)
def test_errors_name_the_file_line_and_field(save, read, text, old, new, message):
    path = save(text.replace(old, new))
    with pytest.raises(ValueError, match=f"{re.escape(str(path))}, {message}"):
        read(path)


@pytest.mark.parametrize("read", [read_network, read_trips, read_nodes, read_flows])
def test_other_kinds_of_file_are_refused(save, read):
    own = {
        read_network: NETWORK,
        read_trips: TRIPS,
        read_nodes: NODES,
        read_flows: FLOWS,
    }
    others = [text for reader, text in own.items() if reader is not read]
    for content in ("", *others, gzip.compress(own[read].encode())):
        with pytest.raises(ValueError, match=r"city\.tntp"):
            read(save(content))


def test_a_rounded_total_passes(save):
    assert read_trips(save(TRIPS.replace("175.5", "1.8e+002"))).volumes.sum() == 175.5


def test_memory_ignores_header_numbers_and_node_ids(save):
    big = str(10**17)
    tracemalloc.start()
    try:
        text = NETWORK.replace("S> 2", f"S> {big}").replace("NODES> 3", f"NODES> {big}")
        text = text.replace("\t3\t", f"\t{big}\t").replace("NODE> 3", f"NODE> {big}")
        network = read_network(save(text))
        demand = read_trips(save(TRIPS.replace("ZONES> 2", f"ZONES> {big}")))
        result = solve_equilibrium(network, demand)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.paths["nodes"][0] == [1, 10**17, 2]
    assert peak < 1e6


@settings(max_examples=100)
@given(st.data())
def test_a_damaged_file_reads_or_is_refused_by_name(tmp_path_factory, data):
    read, text = data.draw(
        st.sampled_from(
            [
                (read_network, NETWORK),
                (read_trips, TRIPS),
                (read_nodes, NODES),
                (read_flows, FLOWS),
            ]
        )
    )
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.sampled_from([0, 1, 5, 1000]))
    typed = data.draw(st.text("019.-e;:~<>,\t\n x", max_size=3))
    path = tmp_path_factory.getbasetemp() / "damaged.tntp"
    path.write_bytes((text[:start] + typed + text[stop:]).encode())
    try:
        read(path)
    except (ValueError, UserWarning) as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
def test_the_written_format(tmp_path, table):
    columns = {name: np.array(column) for name, column in FLOW_COLUMNS.items()}
    write_flows(tmp_path / "flow.tntp", table(columns))
    assert (tmp_path / "flow.tntp").read_bytes() == FLOWS.encode()


def test_a_result_reads_back_exactly(tmp_path):
    result = solve_equilibrium(*random_city())
    write_flows(tmp_path / "flow.tntp", result)
    for name, column in read_flows(tmp_path / "flow.tntp").items():
        assert_array_equal(column, result.links[name], strict=True)


def test_labels_that_tntp_cannot_hold_leave_the_file_alone(save):
    path = save(FLOWS)
    result = solve_equilibrium(two_roads(), Demand(["a"], ["b"], 1))
    with pytest.raises(ValueError, match=r"integers, but link 0 \('a' -> 'b'\)"):
        write_flows(path, result)
    assert path.read_text() == FLOWS
