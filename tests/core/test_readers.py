"""Whatever a reader is given, it returns a result or raises our own error."""

import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import loopbed
from loopbed.scenarios.loading import builtins
from loopbed_core.errors import Invalid
from loopbed_core.units import format_duration, parse_duration, parse_probability
from loopbed_core.wire import protocol
from loopbed_core.wire.mqtt import Address
from loopbed_node.serving.service import NodeService
from support import STRESSED

WORDS = "0 1 -1 1e999 1e-999 nan .inf 1,500 2,5 1:30 no null never 5h 9e8y 99% é \ufeff \x00 \udc80"
SYNTAX = ": - [ ] { } , ; ' \" # &a *a << ! ? | --- sweep sum dist file values"
DATES = ["2025-02-30", "31/12/9999 24:00", "0001-01-01T00:00+23:59"]
BITS = [*WORDS.split(" "), *SYNTAX.split(" "), *DATES, "\n", "\t", " ", "", "9" * 400]
PIECES = st.one_of(st.sampled_from(BITS), st.text(max_size=4))
VALUES = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), PIECES),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3), st.dictionaries(PIECES, inner, max_size=3)
    ),
    max_leaves=6,
)
TABLES = [
    "unit,start,end\na,2025-01-13 10:00,2025-01-14 11:00\nb,13/02/2025,\na,1 Mar 2025,2 Mar 2025\n",
    "node;start (h);end (h)\na;1,5;2\nb;3;4,25\na;7;9\n",
    "hours,censored\n3,no\n4.5,no\n9,yes\n12,no\n",
]


@st.composite
def damaged(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(PIECES) + text[at + draw(st.integers(0, 6)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16"])), errors="surrogatepass")


def refusal(read, name, content):
    Path(name).write_bytes(content)
    try:
        assert read(name).to_json()
    except loopbed.InputError as error:
        return str(error)
    return name


@given(st.one_of(VALUES, st.lists(PIECES, max_size=5).map("".join)))
def test_durations_and_probabilities(value):
    with contextlib.suppress(Invalid):
        assert 0 <= parse_duration(value) < 1e17
    with contextlib.suppress(Invalid):
        assert 0 <= parse_probability(value) <= 1


@given(st.floats(1e-9, 1e16))
def test_a_printed_duration_reads_back(seconds):
    assert parse_duration(format_duration(seconds, 9)) == pytest.approx(seconds, rel=1e-5)


SCENARIOS = [loopbed.load(name) for name in ("millisecond-links", "cascade", "reset", "inspection")]


@settings(max_examples=600)
@given(
    damaged(
        [
            path.read_text().partition("\ntitle")[2].partition("\n")[2]
            for path in builtins().values()
            if "table" not in path.stem
        ]
    )
)
def test_scenario_files(content):
    Path("s.yaml").write_bytes(content)
    try:
        stored = loopbed.load("s.yaml").to_yaml()
    except loopbed.InputError as error:
        assert str(error).startswith("s.yaml")  # noqa: PT017
    else:
        Path("stored.yaml").write_text(stored)
        assert loopbed.load("stored.yaml").points


@settings(max_examples=400)
@given(st.sampled_from(SCENARIOS), st.data())
def test_scenario_values(scenario, data):
    key = data.draw(
        st.sampled_from([*scenario.document.data, "sweep", "lifetime.mean", "sweep.nodes"])
    )
    with contextlib.suppress(loopbed.InputError):
        assert loopbed.predict(loopbed.load(scenario, **{key: data.draw(VALUES)})).to_json()


@settings(max_examples=400)
@given(st.one_of(damaged(TABLES), st.binary(max_size=40)))
def test_tables(content):
    assert refusal(loopbed.fit, "t.csv", content).startswith("t.csv")


ROUTES = {"1": {"via": {"2": 2}, "peers": [2], "hears": [2]}}
SETUP = {"nodes": 2, "coupled": False, "links": {"1": [2]}, "routes": ROUTES}
SETUP |= {"cycles": [[[[5, 50, 3, 6, 0, None]], []]]}
NAME = {"run": "r", "batch": "b"}
PACKETS = [
    {"type": "call", "run": "r", "protocol": 1, "beat": 1, "running": True},
    NAME | {"type": "open", "model": "loop", "lanes": 1, "delay": 2, "setup": SETUP},
    NAME
    | {
        "type": "link",
        "sender": 2,
        "seq": 1,
        "messages": [[0, 7, {"kind": "accept", "origin": 2, "to": 1, "request": 0}]],
    },
    NAME | {"type": "grant", "round": 1, "wait": {"2": 1}, "until": [[0, 99]]},
]


@settings(max_examples=400)
@given(damaged(list(map(json.dumps, PACKETS))), st.integers(0, 4))
def test_messages(payload, position):
    node = NodeService(1, Address("127.0.0.1", 1), "g", None)
    payloads = [json.dumps(packet).encode() for packet in PACKETS]
    for each in [*payloads[:position], payload, *payloads[position:]]:
        if packet := protocol.decode(each):
            node.handle(packet)
    while not node.outbox.empty():
        assert protocol.decode(node.outbox.get_nowait()[1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "title: !!python/object/apply:os.mkdir [made]",
            "line 1: title: YAML tags are not allowed",
        ),
        ("a: " + "[" * 50 + "]" * 50, "line 1: .*nested deeper"),
        ("a: &a [x]\nb: [" + "*a," * 101 + "]", "line 2: .*100 aliases"),
        (
            "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
            "250000 values",
        ),
        ("a: &a [*a]", "no finished anchor"),
        (
            "model: loop\nsweep: {a: &v [" + "1," * 50 + "], b: *v}",
            "line 2: sweep: has 2500 points",
        ),
        ("model: loop\nscript: [" + "{}," * 10_001 + "]", "line 2: script: .*limit is 10000"),
        ("model: loop\ndelay: 1:30", "line 2: delay: expected a duration"),
        ("model: loop\ndelay: 1,500 s", "line 2: delay: '1,500' is ambiguous"),
        ("model: loop\nacceptance: no", "line 2: acceptance: expected a probability"),
        ("model: loop\nlifetime: {dist: gamma, shape: 1,5}", "a comma ends a value"),
    ],
    ids=lambda value: value[:25],
)
def test_limits_and_yamls_surprises(text, words):
    Path("s.yaml").write_text(text)
    with pytest.raises(loopbed.InputError, match=words):
        loopbed.load("s.yaml")
    assert not Path("made").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_as_people_type_it(encoding):
    text = (
        "Title: Réseau\r\nMODEL : Loop\r\n\r\nDelay:\t1,0 H \r\nLifetime:\r\n\tDist: Gamma\r\n"
        "\tShape: 2e0\r\n\tMean:\xa020 Hours\r\nRepair One: 3h\r\nrepair-both: 360m\r\n"
        "backup_mttf: 10 h\r\nacceptance: 0,4\r\ntopology: Two Way\r\n"
    )
    Path("s.yaml").write_bytes(text.encode(encoding))
    scenario = loopbed.load("s.yaml")
    assert scenario.title == "Réseau"
    assert scenario.points[0].spec == loopbed.load(STRESSED, topology="two-way").points[0].spec
