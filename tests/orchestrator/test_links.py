"""Loss, jitter, timeouts, retries and common causes: predicted, emulated and judged."""

import json
import shlex
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import yaml

import loopbed
from loopbed.machines import LoopMachine, Message, Timer
from loopbed_orchestrator.models.loop.injection import draws
from support import FIRST_PAHO, LINKS, PAHO, STRESSED, WRONG, cli, run_json

ROUGH = {"on": "sim", "seed": 1, "precision": "5%", "tolerance": "10%"}
EVERYTHING = LINKS["all-at-once"]["scenario"]
MODERN = LINKS["modern-loss"]["scenario"]


def stored(scenario):
    Path("s.json").write_text(json.dumps(scenario))
    return "s.json"


@pytest.mark.parametrize("name", LINKS)
def test_reference_cases_are_predicted_and_agree(name):
    result = loopbed.run(LINKS[name]["scenario"], **ROUGH)
    assert result.verdict == "agrees"
    for measure, value in LINKS[name]["expected"].items():
        assert result.points[0].measures[measure].predicted == pytest.approx(value, 1e-7, 0)


def test_the_new_keys_at_their_defaults_change_nothing():
    defaults = {"loss": 0, "jitter": 0, "timeout": "8 h", "retries": 0, "common_cause": 0}
    given, left_out = (
        loopbed.run(s, on="sim", seed=1, cycles=500) for s in (STRESSED | defaults, STRESSED)
    )
    assert given.points[0].measures == left_out.points[0].measures


@pytest.mark.parametrize(
    ("keys", "wait"),
    [
        ({"loss": "100%", "retries": 2}, 24),
        ({"timeout": "30 min", "retries": 1}, 1),
        ({"loss": 1, "jitter": "1 h", "retries": 32, "timeout": "6 min"}, 3.3),
    ],
)
def test_no_answer_ever_comes(keys, wait):
    result = loopbed.run(STRESSED | keys, **ROUGH)
    measures = result.points[0].measures
    assert (result.verdict, measures["share_covered"].measured) == ("agrees", None)
    assert measures["reply_time"].measured == pytest.approx(wait * 3600)


@pytest.mark.parametrize(
    "keys",
    [
        {"timeout": "5 ms", "acceptance": 0.999, "retries": 2, "loss": 0},
        {"timeout": "10 s", "retries": 3},
        {"topology": {"links": [[2, 1]]}, "jitter": "1 ms", "retries": 1, "acceptance": 0.99},
        {"retries": 8, "loss": 0.05, "backup_mttf": "1e6 y"},
    ],
)
def test_rare_events_of_other_kinds_agree(keys):
    assert loopbed.run(MODERN | keys, **ROUGH).verdict == "agrees"


def test_weights_hold_for_any_event_whatever_the_route():
    spec = loopbed.load(EVERYTHING, loss=0.02, timeout="8 h", common_cause=0.01).points[0].spec
    bias, rng = draws.first_bias(spec, 0.4), np.random.default_rng(1)
    assert {"silence", "stray", "common"} <= set(bias)
    drawn = draws.draw(spec, 0.4, bias, rng, np.arange(200_000) % 4)
    events = {
        1: np.ones(200_000),
        0.02: drawn.lost[:, 1, 5],
        0.01: drawn.gap == 0,
        0.36: drawn.busy[:, 2, :2].all(axis=1),
        np.exp(-2): drawn.held[:, 0, 0] > 3600,
    }
    for chance, event in events.items():
        assert (drawn.weight * event).mean() == pytest.approx(chance, rel=0.06)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"retries": 1000}, "retries: must be from 0 to 32"),
        ({"retries": 4, "nodes": 256}, "retries: a run of 256 nodes can have at most 3"),
        ({"timeout": 0}, "timeout: must be longer than 0"),
        ({"jitter": "1 us"}, "jitter: is under 100 us"),
        ({"loss": 2}, "loss: a probability"),
        ({"until": "1 h", "script": [{"at": 0, "lose": [2, 1]}]}, "only the other way"),
    ],
)
def test_refusals_name_the_key(keys, words):
    with pytest.raises(loopbed.InputError, match=words):
        loopbed.run(STRESSED | keys, on="sim")


@pytest.mark.parametrize(
    ("machine", "case"),
    [
        ("NeverRetries", "modern-one-retry"),
        ("NeverRetries", "all-at-once"),
        ("TakesStaleAccepts", "short-timeout"),
        ("IgnoresTimeout", "short-timeout"),
        ("IgnoresTimeout", "modern-tight-timeout"),
    ],
)
def test_nodes_that_are_wrong_only_on_lossy_links(machine, case):
    options = ROUGH | {"machine": f"{WRONG}:{machine}", "workers": 1}
    assert loopbed.run(LINKS[case]["scenario"], **options).exit_code == 1
    assert loopbed.run(STRESSED, **options).exit_code == 0


def test_the_bias_measures_a_node_with_another_timeout_truly():
    scenario = LINKS["modern-tight-timeout"]["scenario"]
    [point] = loopbed.run(scenario, machine=f"{WRONG}:IgnoresTimeout", **ROUGH).points
    [truth] = loopbed.predict(scenario | {"timeout": "16 ms"}).points
    assert point.measures["mttf"].measured == pytest.approx(truth.measures["mttf"].predicted, 0.1)


@pytest.mark.usefixtures("short_lives")
def test_a_machine_with_its_own_constructor_and_retries_is_told_the_terms():
    class Old(LoopMachine):
        retries = 7

        def __init__(self, node, nodes, delay, coupled, routes):
            super().__init__(node, nodes, delay, coupled, routes)

    old, own = (
        loopbed.run(EVERYTHING, on="sim", seed=1, cycles=500, machine=m) for m in (Old, None)
    )
    assert old.points == own.points


class Pings(LoopMachine):
    """Sends each accept twice, and a message of its own kind beside it."""

    def accept(self, request):
        ping = self.send(Message("ping", self.node, request.origin, 0))
        return [*super().accept(request), ping, Timer(request, 1)]

    def on_timer(self, name):
        if not isinstance(name, Message):
            return super().on_timer(name)
        return super().accept(name) if (name.origin, name.request) in self.helping else []


def test_a_second_copy_has_a_fate_of_its_own():
    scenario = LINKS["loss"]["scenario"] | {"acceptance": 1, "backup_mttf": "never"}
    result = loopbed.run(scenario, machine=Pings, workers=1, **ROUGH)
    refused = result.points[0].measures["downtime_refused"]
    assert result.violations == []
    assert refused.measured / refused.predicted == pytest.approx(0.109 / 0.19, rel=0.1)


@pytest.mark.parametrize("keys", [{}, {"timeout": "30 h", "retries": 1, "jitter": "3 h"}])
@pytest.mark.slow
def test_a_counterexample_has_the_lost_messages_and_the_late_answer(keys):
    machine = f"--machine={WRONG}:TakesStaleAccepts"
    run_json(stored(EVERYTHING | keys), "--on=sim", "--seed=1", machine, "--out=out", code=1)
    script = yaml.safe_load(Path("out/counterexample.yaml").read_text())
    assert len(script["script"]) <= 10
    assert run_json("out/counterexample.yaml", "--on=sim", machine, code=1)["violations"]
    assert run_json("out/counterexample.yaml", "--on=sim")["verdict"] == "agrees"


def test_a_helper_whose_release_is_lost_stays_busy_until_its_own_failure():
    steps = [(0, "fail", 1), (1, "lose", [1, 2]), (5, "fail", 1), (9, "fail", 2), (14, "fail", 1)]
    script = [{"at": f"{at} h", action: whom} for at, action, whom in steps]
    scenario = loopbed.load("helper-fails", script=script, until="18 h", expect=[])
    result = loopbed.run(scenario, on="sim")
    told = [moment.text for moment in result.points[0].timeline]
    assert result.verdict == "agrees"
    assert "node 1 sends its release to node 2, which is lost" in told
    assert [line[5] for line in told if "its accept to node 1" in line] == ["2", "3", "2"]


def test_an_abort_that_is_still_under_way_at_the_end_is_nobodys_fault():
    script = [{"at": 0, "fail": 1}, {"at": "1 h", "trouble": 2}]
    keys = {"jitter": "10 min", "timeout": "1 d", "acceptance": 1, "script": script, "expect": []}
    for seed, minutes in product(range(6), range(90, 150, 10)):
        scenario = loopbed.load("all-busy", until=f"{minutes} min", **keys)
        assert loopbed.run(scenario, on="sim", seed=seed).violations == []


@pytest.mark.slow
@pytest.mark.usefixtures("short_lives")
def test_the_same_points_through_the_broker_with_the_example_node_among_ours():
    arguments = [stored(EVERYTHING), "--seed=2", "--cycles=1500", "--tolerance=30%"]
    mixed = run_json(*arguments, f"--node-command=2={PAHO}")
    assert mixed["points"] == run_json(*arguments, "--on=sim")["points"]


@pytest.mark.slow
@pytest.mark.usefixtures("short_lives")
def test_a_node_without_the_feature_is_refused_by_name_and_serves_a_common_cause():
    old = "--node-command=3=" + shlex.join([sys.executable, str(FIRST_PAHO)])
    assert run_json("lossy-links", old, code=4)["error"] == "node 3 lacks the feature 'lossy-links'"
    options = ["--seed=1", "--cycles=2000", "--tolerance=30%"]
    assert run_json(stored(STRESSED | {"common_cause": 0.2}), old, *options)["verdict"] == "agrees"


@pytest.mark.slow
def test_lost_messages_on_the_real_clock():
    [point] = run_json("lost-messages", "--clock=real", "--speed=2500")["points"]
    assert sum("which is lost" in moment["text"] for moment in point["timeline"]) == 5


def test_the_report_draws_a_lost_message():
    assert cli("run", "lost-messages", "--on=sim", "--out=out").returncode == 0
    assert "request, lost</text>" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("key", "target", "solution"),
    [
        ("retries", "availability=99.9999999%", 2),
        ("retries", "unavailability=1e-8", 1),
        ("retries", "unavailability=1e-5", 0),
        ("loss", "unavailability=6.83886418e-07", 0.001),
    ],
)
def test_solving_for_the_new_keys(key, target, solution):
    done = cli("solve", stored(MODERN), "--for", key, "--target", target, "--json")
    [point] = json.loads(done.stdout)["points"]
    assert (point["solution"], point["reached"]) == (pytest.approx(solution), True)


def test_solving_for_a_timeout_starts_from_the_default():
    scenario = stored(MODERN | {"loss": 0, "jitter": "1 ms"})
    done = cli(
        "solve", scenario, "--for=timeout", "--target=unavailability=6.54498108e-10", "--json"
    )
    assert json.loads(done.stdout)["points"][0]["solution"] == pytest.approx(0.02)


def test_sensitivities_and_causes():
    [point] = loopbed.predict(MODERN | {"retries": 1}).points
    assert point.sensitivities["unavailability"]["loss"] == pytest.approx(2, rel=0.01)
    assert point.sensitivities["unavailability"]["retries"] < -5
    assert point.notes[1].startswith("100.0% of the predicted downtime is because no answer came")
