import json
from pathlib import Path

import jsonschema
import pytest
import yaml

import loopbed
from loopbed.scenarios.loading import builtins, parse_settings
from loopbed_core.scenarios.schema import json_schema
from loopbed_core.units import parse_duration

GOOD = """\
model: loop
delay: 5 min
lifetime:
  dist: gamma
  shape: 2
  mean: 360 h
repair_one: 3 h
repair_both: 6 h
"""


def load(text, **overrides):
    Path("s.yaml").write_text(text)
    return loopbed.load("s.yaml", **overrides)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90 min", 5400),
        ("1h30m", 5400),
        (" 1.5  Hours ", 5400),
        ("1e-3 s", 0.001),
        ("250µs", 0.00025),
        ("1 y", 365.25 * 86400),
        (".5 h", 1800),
        ("1,5 h", 5400),
        ("2w 1d", 15 * 86400),
        (0, 0),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("5 min", "5"), "line 2: delay: 5 needs a unit"),
        (GOOD.replace("5 min", "-5 min"), "line 2: delay: a duration cannot be negative"),
        (GOOD.replace("5 min", "5min,10min"), "line 2: delay: expected a duration"),
        (GOOD.replace("5 min", "1h.30min"), "line 2: delay: expected a duration"),
        (GOOD.replace("5 min", "5 parsecs"), "line 2: delay: unknown unit 'parsecs'"),
        (GOOD.replace("delay", "dealy"), "line 2: dealy: unknown key.*did you mean 'delay'"),
        (GOOD.replace("shape", "shap"), "line 5: lifetime.shap: unknown key.*'shape'"),
        (GOOD.replace("model", "modle"), "line 1: modle: unknown key.*'model'"),
        (GOOD.replace("gamma", "gama"), "line 4: lifetime.dist: .*did you mean 'gamma'"),
        (GOOD.replace("repair_both: 6 h", ""), "line 1: the key 'repair_both' is missing"),
        (GOOD + "delay: 1 s", "line 9: delay: repeated key; it is also on line 2"),
        (GOOD + "nodes: 257", "line 9: nodes: must be from 2 to 256"),
        (GOOD + "acceptance: 90", "line 9: acceptance: a probability is from 0 to 1"),
        (GOOD + "topology: {links: [[1, 9]]}", r"line 9: topology.links\[0\]: there is no node 9"),
        (GOOD + "sweep:\n  nodes:\n  - 3\n  - 1", r"line 12: sweep.nodes\[1\]: must be from 2"),
        (GOOD + "sweep: {nodes: []}", "line 9: sweep.nodes: needs at least 1 item"),
        (GOOD + "version: 2", "line 9: version: .*upgrade"),
        (GOOD + "title: [", "line .*: not valid YAML"),
        ("", "expected keys such as"),
    ],
)
def test_errors_name_the_file_line_key_and_cause(text, message):
    with pytest.raises(loopbed.InputError, match=f"^s.yaml.*{message}"):
        load(text)


def test_the_last_swept_key_varies_fastest():
    points = load(GOOD + "sweep: {nodes: [2, 3], lifetime.mean: [1 h, 2 h]}").points
    assert [(p.spec.nodes, p.spec.lifetime.mean) for p in points] == [
        (2, 3600),
        (2, 7200),
        (3, 3600),
        (3, 7200),
    ]
    assert points[1].params == {"nodes": 2, "lifetime.mean": "2 h"}


def test_set_overrides_a_key_and_drops_its_sweep():
    settings = parse_settings(["topology=bypass", "lifetime.scale=2y", "acceptance=90%"])
    [point] = loopbed.load("loop-networks", **settings).points
    assert (point.params, point.spec.topology, point.spec.acceptance) == ({}, "bypass", 0.9)
    assert point.spec.lifetime.mean == parse_duration("4 y")


def test_set_reaches_into_a_swept_distribution():
    sweep = "sweep: {repair_one: [{dist: exponential, mean: 1 h}, {dist: exponential, mean: 2 h}]}"
    points = load(GOOD + sweep, **{"repair_one.mean": "5 s"}).points
    assert [point.spec.repair_one.mean for point in points] == [5, 5]


def test_a_bad_override_is_blamed_on_the_option():
    with pytest.raises(loopbed.InputError, match="--set delay: delay: 5 needs a unit"):
        load(GOOD, delay=5)


def test_a_tiny_delay_is_predicted_but_not_run():
    scenario = load(GOOD.replace("5 min", "50 us"))
    assert loopbed.predict(scenario).points[0].measures["reply_time"].predicted > 0
    with pytest.raises(loopbed.InputError, match="line 2: delay: is under 100 us"):
        loopbed.run(scenario, on="sim")


def test_json_is_a_scenario_too():
    assert (
        load(json.dumps(yaml.safe_load(GOOD) | {"title": "🔁"}, indent="\t")).points
        == load(GOOD).points
    )


@pytest.mark.parametrize("name", builtins())
def test_built_in_scenarios_explain_themselves_fit_the_schema_and_survive_storing(name):
    text = builtins()[name].read_text()
    assert text.startswith("# ")
    jsonschema.validate(yaml.safe_load(text), json_schema())
    scenario = loopbed.load(name)
    assert load(scenario.to_yaml()).points == scenario.points
