import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, load_scenario
from mgmw_gym.io.formats import clock, delimited

LINE, PAIR = Network.from_graph(nx.DiGraph([("p", "q"), ("q", "r")])), Network([1, 1], [(0, 1)])


@pytest.fixture
def read(tmp_path):
    def read(text, network=LINE, **options):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"))
        return load_scenario(network, trace=tmp_path / "t.csv", **options).traffic.settings["arrivals"].tolist()

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2,0|0,0|0,1", {}),
        ("7,2,0|8,0,0|9,0,1", {}),
        ("Time (s),q->r,p->q|0.5,0,2|0.55,0,0|0.6,1,0", {}),
        ("date;p->q;q->r|2024-05-17 10:00:00;2;0|2024-05-17 10:00:01;0;0|2024-05-17 10:00:02;0;1", {}),
        ("time,p->q,q->r|0,1,0|0.4,1,0|2.5,0,1", {"slot_time": 1}),
        ("time,src,dst,len|0.1,p,q,60|0.19,p,q,60|0.3,q,r,60", {"slot_time": 0.1}),
        ("0.1 p q 1500|0.19 p q 500|0.3 q r 1000", {"slot_time": 0.1, "packet_size": 1000}),
        ("time,src,dst|2024-05-17T10:00:00Z,p,q|2024-05-17T10:00:00Z,p,q|2024-05-17T10:00:02Z,q,r", {"slot_time": 1}),
        ("date,time,src,dst,n_packets|2024-05-17,9:00,p,q,2|2024-05-19,9:00,q,r,1", {"slot_time": 86_400}),
        ("slot,from,to,packets|7,q,r,1|5,p,q,2", {}),
        ("t,link|10:00:00,p->q|10:00:00.5,p->q|10:00:02,q->r", {"slot_time": 1}),
        ('"No.","Time","Source","Destination","Info"|1,0,p,q,"a, b"|2,0,p,q,|3,2,q,r,c', {"slot_time": 1}),
    ],
)
def test_the_same_arrivals_in_many_forms(read, text, options):
    assert read(text, **options) == [[2, 0], [0, 0], [0, 1]]


def test_only_a_first_row_can_be_a_header_of_numbers(read):
    assert read("1,1|0,1|1,0", PAIR) == [[1, 1], [0, 1], [1, 0]]
    for text in ("1,0|0,1|0,1", "0,1|1,0|1,0"):
        with pytest.raises(InputError, match="may name the edges, or be a slot.*--trace-header"):
            read(text, PAIR)
    assert read("0,1|1,0", PAIR, trace_header=False) == [[0, 1], [1, 0]]
    assert read("1,0|3,0", PAIR, trace_header=True) == [[0, 3]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("up,down|1,0|0,1", {}, "read in their order: p->q, q->r"),
        (",0,1|0,1,0|1,0,1", {}, "read in their order"),
        ("slot,src,dst,n|0,p,q,4|1,q,r,4", {}, "'n' is not used"),
        ("time,p->q,q->r|0,1,0|5,0,1", {}, "one slot, which lasts 5"),
        ("t,src,dst,size|0,p,q,60|1,q,r,1500", {"slot_time": 1}, "--packet-size"),
        ("t,src,dst|0,p,q|1,q,r|1,r,q", {"slot_time": 1}, "1 of the 3 packets.*'r' → 'q' at line 4"),
    ],
)
def test_what_a_trace_leaves_open_is_said(read, text, options, message):
    with pytest.warns(ModelWarning, match=message):
        assert read(text, **options) == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0.5,60|0.7,1500", {}, "only rises.*--trace-kind"),
        ("0.5,60|0.7,1500", {"trace_kind": "packets"}, "packet log of time and size"),
        ("p->q (kbps),q->r (kbps)|1,0", {}, "has the unit kbps"),
        ("time,bytes|1,6|2,1", {"slot_time": 1}, "does not say where each packet goes"),
        ("1,1|2,1|4,1|5,2|7,1|9,1", {}, "only rises.*--trace-kind"),
        ("t,src,dst|0,p,q", {}, "--slot-time"),
        ("t,src,dst|0,p,q|1e9,p,q", {"slot_time": 1}, "too many"),
        ("t,src,dst|0,x,y", {"slot_time": 1}, "1 of the 1 packets"),
        ("t,src,dst|23:59,p,q|00:01,p,q", {"slot_time": 1}, "Line 3 may be on the next day"),
        ("time,p->q,q->r|0,1,0|1,0,1|2,0,0|4,0,1", {}, "Line 5 is not the next slot.*--slot-time"),
        ("1,0|0,-1", {}, "Line 2.*not -1"),
        ("1,0|0,nan", {}, "Line 2 needs a number"),
        ("1;0|0;1.250", {}, "fraction or thousands"),
        ("1,0", {"slot_time": 1}, "applies only to a file with times"),
    ],
)
def test_bad_traces(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")])
def test_the_quick_parser_agrees_with_ours_block_by_block(read, delimiter, mark, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 40)
    rows = np.random.default_rng(0).exponential(3, (60, 2)).round(2)
    lines = [delimiter.join(map(str, row)).replace(".", mark) for row in rows.tolist()]
    lines[20:20], lines[45:45] = ["", "# a pause"], [""]
    assert read("|".join(lines)) == rows.tolist()
    for wrong, message in (("x", "'x' is not a number"), ("-1", "not -1"), ("", "needs a number")):
        with pytest.raises(InputError, match=f"Line 48.*{message}"):
            read("|".join([*lines[:47], f"1{delimiter}{wrong}", *lines[47:]]))


def test_too_many_slots_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(clock, "MAX_SLOTS", 100)
    assert len(read("1,0||" * 100)) == 100
    with pytest.raises(InputError, match="too many lines"):
        read("x,y|" * 160)


def test_an_array_is_a_trace_too(tmp_path):
    np.save(tmp_path / "t.npy", [[1, 0], [0, 2]])
    assert load_scenario(LINE, trace=tmp_path / "t.npy").traffic.rates.tolist() == [0.5, 1]
