"""Tags, headings and rows are read rightly, or else refused or warned about."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_adapl.network import read_flows, read_network, read_nodes, read_trips

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = "init_node,term_node,capacity,length,free_flow_time,b,power"
FIRST, SECOND = "1,2,900,3,4,0.15,4", "2,3,500,5,9,0.5,2"
TOLLED = "1 2 900 3 4 0.15 4 0 10 1 ;\n"


def assert_two_links(path):
    network = read_network(path)
    cost = network.cost
    columns = network.tails, network.heads, cost.capacity, cost.free_flow_time
    assert [column.tolist() for column in (*columns, cost.b, cost.power)] == [
        [1, 2],
        [2, 3],
        [900, 500],
        [4, 9],
        [0.15, 0.5],
        [4, 2],
    ]
    return network


@pytest.mark.parametrize(
    "tags",
    [
        "<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 2\n<END OF METADATA>\n",
        "<toll_factor>\t0.5\t\t\n<DistanceFactor> = 2 ~ per mile\n",
        "<NUMBER OF ZONES> 2 <TOLL FACTOR> 0.5 <DISTANCE FACTOR> 2\n",
        '"<TOLL FACTOR>","0.5",,\n<END OF METADATA>\n<DISTANCE FACTOR>;2;\n',
    ],
)
def test_cost_factors_and_the_arguments_that_win_over_them(save, tags):
    path = save(tags + TOLLED)
    assert read_network(path).link_costs(0) == 4 + 5 + 6
    assert read_network(path, 0).link_costs(0) == 4 + 6
    assert read_network(path, distance_weight=0).link_costs(0) == 4 + 5
    assert read_network(path, 1, 1).link_costs(0) == 4 + 10 + 3


def test_the_demand_multiplier_and_the_argument_that_wins_over_it(save):
    path = save("<TOTAL OD FLOW> 80\n<DEMAND MULTIPLIER> 0.25\nOrigin 1\n2 : 80;")
    assert read_trips(path).volumes.tolist() == [20]
    assert read_trips(path, demand_multiplier=1).volumes.tolist() == [80]
    assert read_trips(path, demand_multiplier=0).volumes.tolist() == []
    with pytest.raises(ValueError, match="demand_multiplier must be at least 0"):
        read_trips(path, demand_multiplier=-1)


@pytest.mark.parametrize("unknown", ["-1", "-1.0", ""])
def test_unknown_counts(save, unknown):
    names = "NUMBER OF LINKS", "NUMBER OF NODES", "TOTAL OD FLOW"
    tags = "".join(f"<{name}> {unknown}\n" for name in names)
    assert len(read_network(save(tags + TOLLED)).tails) == 1
    assert read_flows(save(tags + "1 2 40 6"))["flow"] == 40
    assert read_trips(save(tags + "Origin 1\n2 : 80;")).volumes == 80


@pytest.mark.parametrize(
    "text",
    [
        "Origin 1\n2 , 80 ; 3,5.5;",
        "Origin-destination table\nOriginal counts, 7:00\nOrigin 1\n2 : 80; 3 : 5.5",
        "Origin,1,,\n2 : 80; 3 : 5.5;,,,",
    ],
)
def test_other_forms_of_trips(save, text):
    assert read_trips(save(text)).volumes.tolist() == [80, 5.5]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "text",
    [
        f"{NAMES},name\n{FIRST},Mill Lane\n{SECOND},Bypass",
        f"{NAMES},name\n{FIRST},The Old Mill Road By The Sea Wall\n{SECOND},Route 66",
        f"{NAMES},name\n{FIRST},\n{SECOND},Mill Lane",
        f"{NAMES},name\n{FIRST},Mill Lane\n{SECOND}",
        f"{NAMES},name\n{FIRST},\n{SECOND},",
        f"{NAMES}\n{FIRST},\n{SECOND},",
        f"{NAMES},\n{FIRST},7\n{SECOND},8",
        f"{NAMES}\n{FIRST},Quay\n{SECOND},Bypass",
        f'name,{NAMES}\n"Mill Lane, ~2; ""old""",{FIRST}\n<NA>,{SECOND}',
        f"{NAMES},a,c,d,e,f,g,h,k\n{FIRST}{',x' * 8}\n{SECOND}{',x' * 8}",
        f"Roads of 2020\n{NAMES}\n(id),(id),(veh/h),(km),(min),-,-\n{FIRST}\n{SECOND}",
        f"i,j,capacity,length,t0,alpha,beta\n{FIRST}\n{SECOND}",
        f"von,nach,capacity,length,zeit,b,power\n{FIRST}\n{SECOND}",
        f"~ capacity in veh/h and length in km\n{FIRST}\n{SECOND}",
        "id,i,j,length,cap,t0,beta,alpha\n7,1,2,3,900,4,4,0.15\n8,2,3,5,500,9,2,0.5",
    ],
)
def test_rows_with_names_gaps_and_other_headings(save, text, separator):
    assert_two_links(save(text.replace(",", separator)))


def test_a_last_column_without_a_heading_takes_its_standard_name(save):
    headings = f"~,{NAMES},speed,toll,,;\n"
    text = f"{headings},{FIRST},40,0,2;\n,{SECOND},40,0,1;".replace(",", "\t")
    for form in (text, text.replace("\t", " ")):
        assert assert_two_links(save(form)).attributes["link_type"].tolist() == [2, 1]


@pytest.mark.parametrize("separator", ",;\t")
def test_an_indent_does_not_make_up_for_a_missing_column(save, separator):
    text = f",{FIRST},40,0\n,{SECOND},40,0".replace(",", separator)
    assert list(assert_two_links(save(text)).attributes) == ["length", "speed", "toll"]


def test_tabs_that_pad_every_row_make_no_columns(save):
    text = f"{NAMES},name\n{FIRST},7 8\n{SECOND},Mill Lane".replace(",", "\t\t")
    assert list(assert_two_links(save(text)).attributes) == ["length", "name"]


@pytest.mark.parametrize("separator", ",;\t")
def test_a_data_frame_with_its_index(save, separator):
    frame = pd.read_csv(io.StringIO(f"{NAMES}\n{FIRST}\n{SECOND}")).set_axis([7, 4])
    assert_two_links(save(frame.assign(name=["", "A 1"]).to_csv(sep=separator)))


@settings(max_examples=150)
@given(st.data())
def test_any_table_that_csv_writes_reads_back(tmp_path_factory, data):
    names = st.text('ab 1,;"\t.é', max_size=6).map(lambda text: f"N{text}n")
    columns = [
        *zip(*(row.split(",") for row in (NAMES, FIRST, SECOND)), strict=True),
        *(
            (heading, *data.draw(st.tuples(*[names | st.just("")] * 2)))
            for heading in ("street name", "note")
        ),
    ]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=data.draw(st.sampled_from(",;\t")),
        quoting=data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(zip(*data.draw(st.permutations(columns)), strict=True))
    path = tmp_path_factory.getbasetemp() / "links.csv"
    path.write_bytes(text.getvalue().encode())
    read = assert_two_links(path).attributes["street_name"].tolist()
    assert read == list(columns[7][1:]) or not any(columns[7][1:])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_network, f"<TOLL FACTOR> high\n{TOLLED}", "line 1, field <TOLL"),
        (read_network, f"<TOLL FACTOR> -1\n{TOLLED}", "negative"),
        (read_network, f"<TOLL FACTOR> 1\n{FIRST}", "toll_weight=0"),
        (read_network, "<FIRST THRU NODE> 2\n<FIRST THROUGH NODE> 3", "contradicts"),
        (read_network, f"~ u v length capacity z a p ;\n{FIRST}", "standard order"),
        (read_network, f"~ u v length capacity fft a p\n{FIRST}", "standard order"),
        (read_network, f"n,u,v,capacity,l,t,a,p\n9,{FIRST}", "standard order"),
        (read_network, f"{NAMES.replace('capacity', 'lanes')}\n{FIRST}", "capacity"),
        (
            read_network,
            f"~ Up node Down node Length Cap Time B Power\n{FIRST}",
            "order",
        ),
        (read_network, f"{FIRST}\n~ j i cap len t0 b power\n{SECOND}", "contradict"),
        (read_network, f"{NAMES}\n1,{FIRST}\n2,{SECOND}", "8 fields"),
        (read_network, f"{NAMES}\n1,2,900,3,4,0,15,4", "8 fields"),
        (read_network, f"{NAMES}\n{FIRST},7\n{SECOND}", "line 2: .*8 fields"),
        (read_network, f"{NAMES},name\n1,2,900,4,0.15,4,Quay", "field power"),
        (read_network, f"{NAMES},toll\n{FIRST},1\n{SECOND}", "line 3.*7 fields"),
        (read_network, f"{NAMES}\n1,2,-,-,-,-,-\n{SECOND}", "line 2"),
        (read_network, f"{NAMES}\n#N/A{FIRST[1:]}\n{SECOND}", "line 2, field init"),
        (read_network, f"~ {NAMES}\n{FIRST} ; {SECOND} ;".replace(",", " "), "fields"),
        (read_network, "1\t2\t900\t\t4\t0.15\t4\t0\t0\t1", "Add headings"),
        (read_network, "1;2;9;3;4;1;4;50;\n2;3;9;4;1;4;50;", "line 2.*7 fields"),
        (read_nodes, "node,x,y,0.5,2\n2,3,4", "a row continues the headings"),
        (read_nodes, 'node,x,y,name\n1,2,3,"Mill\nLane"', "may not span lines"),
        (read_flows, "from to flow cost\n71 1 2 3 4\n75 2 1 3 4", "5 fields"),
        (read_nodes, "node,x,y\n1,$2.7183,3", "is not a number.$"),
        (read_nodes, "id,y,z\n1,2,3", "no column is headed x"),
        (read_nodes, "node x y\n1 1 0.5 2\n2 2 1.5 3", "4 fields"),
        (read_flows, "from to volume capacity\n1 2 3 4", "no column is headed cost"),
        (read_flows, "to from count cost\n1 2 3 4", "standard order"),
        (read_trips, "2 : 40;\n<END OF METADATA>\nOrigin 2\n1 : 5;", "line 1.*Origin"),
        (read_trips, "Origin 1\n2 : 40,5;", "decimal point"),
        (read_trips, "<DEMAND MULTIPLIER> 1e300\nOrigin 1\n2 : 1e9", "too large"),
    ],
)
def test_what_would_be_misread_is_refused(save, read, text, message):
    with pytest.raises(ValueError, match=message):
        read(save(text))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (
            read_network,
            f"<CAPACITY FACTOR> 2\n{TOLLED}",
            "line 1: the unknown tag <CAP",
        ),
        (read_network, f"<TOLL FACTOR 2\n{TOLLED}", "line 1: .* skipped"),
        (read_network, f"<DEMAND MULTIPLIER> 2\n{TOLLED}", "demand_multiplier"),
        (read_trips, "<TOLL FACTOR> 2\nOrigin 1\n2 : 5", "toll_weight"),
        (read_trips, "2 : many\nOrigin 1\n2 : 5", "line 1: .* skipped"),
        (read_network, f"von,nach,kap,km,zeit,a,p\n{FIRST}", "standard order"),
        (read_network, f"{NAMES},speed\n{FIRST}", "end before speed"),
        (read_network, f"{NAMES}\n{FIRST},7", "more fields than headings"),
        (read_network, f"name,{NAMES}\n#4 Quay,{FIRST}\nA,{SECOND}", "line 2.*comment"),
        (read_nodes, "node,x,y\nquay,n/a,n/a\n2,1,1", "line 2: .* skipped"),
        (read_flows, "from to flow cost\n71 1 2 3 4", "more fields than headings"),
        (read_flows, "1 none\n2 1 5 6", "line 1: .* skipped"),
    ],
)
def test_what_is_left_out_or_assumed_is_warned_about(save, read, text, message):
    with pytest.warns(UserWarning, match=f"city.tntp, .*{message}") as caught:
        read(save(text))
    assert [warning.filename for warning in caught] == [__file__]


def test_each_bare_carriage_return_ends_a_line(save):
    with pytest.raises(ValueError, match="line 1000002, field y"):
        read_nodes(save("\r" * 1_000_000 + "1 2 3\r\r\n2 3 north"))
