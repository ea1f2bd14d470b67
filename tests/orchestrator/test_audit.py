"""A verdict from facts: liars are caught and named, and sound nodes of any habit are not."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import loopbed
import odd_machines
from lanes import batch, random_script, run_late
from loopbed.machines import LoopMachine, Message, Repair, Timer
from loopbed_core.models.loop.wire import TRANSITIONS
from loopbed_node.hosting.loading import load_machine
from loopbed_orchestrator.models.loop.audit.auditor import audited
from loopbed_orchestrator.models.loop.measuring.history import History
from loopbed_orchestrator.models.loop.measuring.shortcut import proven_claims
from mutants import catalogue, mutant
from support import BROKEN, FIRST_PAHO, ODD, ROOT, STRESSED, WRONG, cli, run_json

BETTER = f"{ROOT}/examples/better_machine.py:AsksBothWays"
TWO_WAY = odd_machines.STRESSED
PLACES = ["sim", pytest.param("local", marks=pytest.mark.verify)]


def run(scenario, machine, **options):
    return loopbed.run(scenario, on="sim", seed=1, workers=1, machine=machine, **options)


@pytest.mark.parametrize("on", PLACES)
@pytest.mark.parametrize(("name", "arguments"), odd_machines.WRONG)
def test_wrong_nodes_exit_1(name, arguments, on):
    result = run_json(*arguments, f"--on={on}", "--seed=1", f"--machine={ODD}:{name}", code=1)
    assert bool(result["violations"]) == (name != "NeverHelps")


@pytest.mark.parametrize("on", PLACES)
@pytest.mark.parametrize(("name", "arguments"), odd_machines.RIGHT)
def test_sound_nodes_have_no_violation(name, arguments, on):
    options = [f"--on={on}", "--seed=1", "--cycles=1500", "--tolerance=50%"]
    assert run_json(*arguments, *options, f"--machine={ODD}:{name}")["violations"] == []


@pytest.mark.parametrize("has_repairs", [True, False])
def test_no_script_gives_our_own_node_a_violation(has_repairs):
    for seed in range(500):
        lane = batch(random_script(seed), seed)
        for journal in lane.journals.values():
            journal.has_repairs = has_repairs
        assert lane.run().tally.violations == [], seed


def test_lateness_gives_our_own_node_no_violation():
    for seed in range(600):
        assert run_late(random_script(seed), seed).violations == [], seed


@pytest.mark.parametrize("keys", [{}, {"acceptance": "state"}, {"repair_one": 0, "nodes": 3}])
def test_on_perfect_links_our_own_claims_are_the_facts(keys):
    ran = batch(STRESSED | keys, lanes=20)
    ran.run()
    for facts, truths, _ in map(audited, ran.trial.facts(ran.journals)):
        assert truths == [log.states for log in facts.logs.values()]


def test_the_shortcut_passes_only_what_the_audit_would():
    machines = [None, *(getattr(odd_machines, name) for name, _ in odd_machines.WRONG)]
    passed = 0
    for seed, machine in enumerate(machines + [mutant(name) for name in catalogue()]):
        keys = STRESSED | {"topology": ["single", "two-way"][seed % 2]}
        ran = batch(keys, seed, machine, number=1)
        ran.run()
        if proven := proven_claims(ran.trial.setting, ran.trial.plan, ran.journals):
            passed += 1
            [lane] = map(audited, ran.trial.facts(ran.journals))
            assert lane.finding is None
            truth = History.of_instances(lane.truths, 4)
            assert np.array_equal([truth.at, truth.code], [proven[0].at, proven[0].code])
        assert proven or machine
    assert 20 < passed < len(catalogue())


@pytest.mark.parametrize("state", list(TRANSITIONS)[1:])
@pytest.mark.parametrize("nodes", [4, 5])
def test_requests_meet_each_neighbour_in_each_state(state, nodes):
    class Moody(LoopMachine):
        def on_request(self, message, busy):
            if (self.node, self.state) != (nodes, state):
                return super().on_request(message, busy)
            return [self.send(Message("request", message.origin, message.origin, message.request))]

    keys = {"acceptance": 0.999999, "backup_mttf": "100 y", "nodes": nodes}
    [violation] = run(loopbed.load("millisecond-links", **keys), Moody, cycles=16).violations
    assert (violation.rule, violation.node) == ("refusal", nodes)


def test_nothing_is_injected_that_the_scenario_rules_out():
    assert run("millisecond-links", f"{WRONG}:IgnoresAborts").verdict == "agrees"


@pytest.mark.parametrize(
    ("machine", "keys", "rule", "words"),
    [
        (f"{BROKEN}:KeepsQuiet", {}, "truth", "node 3 did not send the abort"),
        (f"{BROKEN}:LosesAborts", {}, "truth", "node 3 did not relay the abort"),
        (f"{BROKEN}:ForgesAccepts", {}, "truth", "node 3 sent an accept in node 4's name"),
        (f"{BROKEN}:HelpsEveryone", {"acceptance": "state"}, "truth", "node 3 had accepted though"),
        (f"{ODD}:AcceptsWhileBusy", {}, "truth", "node 3 had accepted though it was busy"),
        (f"{WRONG}:IgnoresAborts", {}, "truth", "node 3 claimed to be covered"),
        (f"{WRONG}:Drops", {}, "timeout", "node 3 had neither accepted the request nor passed"),
        (f"{WRONG}:Refuses", {}, "refusal", "node 3 sent the request past node"),
    ],
)
def test_the_one_bad_node_is_named(machine, keys, rule, words):
    bad = load_machine(machine)

    class OnlyThird(LoopMachine):
        def __new__(cls, node, *rest):
            return (bad if node == 3 else LoopMachine)(node, *rest)

    [violation] = run(STRESSED | keys, OnlyThird).violations
    assert (violation.rule, violation.node) == (rule, 3)
    assert words in violation.message


@pytest.mark.parametrize(
    ("machine", "rule", "more"),
    [
        (f"{ODD}:ShortRepair", "truth", []),
        (f"{BROKEN}:KeepsQuiet", "truth", ["--set=repair_one={dist: exponential, mean: 3 h}"]),
        (f"{BROKEN}:HelpsEveryone", "truth", ["--set=acceptance=state"]),
        (
            f"{BROKEN}:BreaksAtItsThird",
            "truth",
            ["--set=repair_one={dist: exponential, mean: 3 h}"],
        ),
        (f"{BROKEN}:CoversItself", "truth", ["--set=nodes=16", "--set=acceptance=0.05"]),
        (f"{BROKEN}:KeepsQuiet", "truth", ["--set=nodes=40", "--set=acceptance=0.01"]),
        (f"{ODD}:RefusesWhileAsking", "refusal", []),
        (f"{WRONG}:Drops", "timeout", []),
        (f"{BROKEN}:Sulks", "progress", []),
        (f"{BROKEN}:Raises", "machine", []),
        (f"{BROKEN}:Restless", "machine", []),
        pytest.param(f"{WRONG}:IgnoresAborts", "truth", ["--on=local"], marks=pytest.mark.slow),
        pytest.param(f"{BROKEN}:Raises", "machine", ["--on=local"], marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_counterexample_replays(machine, rule, more):
    arguments = [*TWO_WAY, "--on=sim", "--seed=1", *more, f"--machine={machine}", "--out=out"]
    [violation] = run_json(*arguments, code=1)["violations"]
    assert (violation["rule"], violation["episode"]["timeline"][-1]["kind"]) == (rule, "violation")
    assert len(yaml.safe_load(Path("out/counterexample.yaml").read_text())["script"]) <= 10
    replay = shlex.split(violation["replay"].partition(": loopbed run ")[2])
    assert run_json(*replay, code=1)["violations"][0]["rule"] == rule
    assert run_json("out/counterexample.yaml", "--on=sim")["verdict"] == "agrees"


def test_the_episode_is_printed_and_drawn():
    done = cli(
        "run",
        "millisecond-links",
        "--on=sim",
        "--seed=1",
        f"--machine={ODD}:ReleasesAtOnce",
        "--out=o",
    )
    for told in (done.stdout, report := Path("o/report.html").read_text()):
        assert "claimed to be covered, but was down for 3 h: it had released node" in told
        assert "stops, and orders the repair of one processor" in told
        assert "to replay it in 1 step" in told
    assert 'data-name="violation"' in report


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "method", "place"),
    [
        ("Spins", "on_abort", ["--on=sim"]),
        ("Sleeps", "on_repaired", ["--on=sim", "--workers=1"]),
        ("Sleeps", "on_repaired", ["--on=local"]),
    ],
)
def test_a_machine_that_never_returns_is_named(machine, method, place):
    options = [*place, "--budget=1s", "--seed=1", f"--machine={BROKEN}:{machine}"]
    done = cli("run", *TWO_WAY, *options, "--no-report")
    assert done.returncode == 1
    assert f"its {method}() never returns" in done.stdout
    assert "to replay it" in done.stdout
    assert "--budget" not in done.stdout


class BeatsForEver(LoopMachine):
    def on_failure(self, request):
        return [*super().on_failure(request), Timer("beat", self.delay // 2)]

    def on_timer(self, name):
        if name != "beat":
            return super().on_timer(name)
        ping = Message("ping", self.node, self.routes.peers[0], 0)
        return [self.send(ping), Timer("beat", self.delay // 2)]


@pytest.mark.parametrize("on", ["sim", pytest.param("local", marks=pytest.mark.slow)])
@pytest.mark.usefixtures("short_lives")
def test_heartbeats_that_never_stop_change_nothing(on):
    options = {"seed": 1, "cycles": 200}
    beating = loopbed.run(STRESSED, on=on, machine=f"{__file__}:BeatsForEver", **options)
    assert beating.points == loopbed.run(STRESSED, on="sim", **options).points


def test_heartbeats_too_many_to_follow_are_no_violation():
    result = run("millisecond-links", BeatsForEver)
    assert (result.verdict, result.points[0].stopped) == ("inconclusive", "events")


def test_a_wait_past_the_timeout_is_measured_truly():
    class Dawdles(LoopMachine):
        """Asks 48 hops late, and so waits as long as two hops of 50 ms take."""

        def on_failure(self, request):
            state, *rest = super().on_failure(request)
            return [state, Timer(tuple(rest), 48 * self.delay)] if rest else [state]

        def on_timer(self, name):
            return list(name) if isinstance(name, tuple) else super().on_timer(name)

    slow = loopbed.predict(loopbed.load("millisecond-links", delay="50 ms")).points[0].measures
    result = run("millisecond-links", Dawdles)
    assert result.violations == []
    for name in ("unavailability", "mttf"):
        assert result.points[0].measures[name].measured == pytest.approx(
            slow[name].predicted, 0.04, 0
        )


def test_a_repair_that_is_ordered_twice_is_done_once():
    class Insists(LoopMachine):
        def on_abort(self, message):
            effects = super().on_abort(message)
            return [*effects, Repair(both=True)] if effects else []

    assert run(STRESSED, Insists, cycles=500).points == run(STRESSED, None, cycles=500).points


def test_a_request_number_with_no_draws_earns_no_verdict():
    class Counts(LoopMachine):
        def on_failure(self, request):
            return super().on_failure(request + 1000)

    result = run(STRESSED, Counts, one_sided=True)
    assert result.verdict == "inconclusive"
    assert "a number that it was not given" in result.points[0].notes[-1]


@pytest.mark.slow
def test_being_better_is_said_and_may_pass():
    arguments = ["run", *TWO_WAY, "--on=sim", "--seed=1", f"--machine={BETTER}"]
    strict, lenient = cli(*arguments, "--no-report"), cli(*arguments, "--one-sided", "--out=out")
    assert (strict.returncode, lenient.returncode) == (1, 0)
    assert "Differs, but only by being better than predicted in " in strict.stdout
    assert "--one-sided --budget" in Path("out/report.html").read_text()
    worse = cli(*arguments[:-1], f"--machine={ODD}:RetriesOnce", "--one-sided", "--no-report")
    assert (worse.returncode, "better" in worse.stdout) == (1, False)


def test_coupled_nodes_are_judged_against_our_own():
    scenario = loopbed.load("loop-coupled", topology="two-way")
    ours, same = (run(scenario, machine, cycles=3000) for machine in (None, LoopMachine))
    assert (ours.verdict, same.verdict) == ("approximate", "agrees")
    down = run(scenario, f"{ODD}:NeverHelps", cycles=3000).points[0].measures["unavailability"]
    own = ours.points[0].measures["unavailability"]
    assert (down.verdict, down.predicted) == ("differs", own.predicted)
    assert down.baseline == pytest.approx(own.measured, rel=0.05)


def program(old="", new=""):
    """The example node as first released, with one change."""
    text = FIRST_PAHO.read_text()
    assert old in text
    Path("node.py").write_text(text.replace(old, new))
    return "--node-command=2=" + shlex.join([sys.executable, "node.py"])


@pytest.mark.slow
@pytest.mark.usefixtures("short_lives")
def test_the_example_node_as_first_released_still_agrees():
    options = [*TWO_WAY, "--seed=1", "--cycles=3000", "--tolerance=20%"]
    assert run_json(*options, program())["points"] == run_json(*options, "--on=sim")["points"]
    coupled = run_json(*options, "--set=acceptance=state", program())
    assert coupled["verdict"] == "agrees"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("if busy >> (ME - 1) & 1 or occupied:", "if occupied:"),
        ("[2 + both]", "[2]"),
        (
            'self.answered("covered")',
            'self.answered("covered"); self.send("release", origin, request)',
        ),
        ("self.now + first + gap,", "self.now + first + gap + self.batch.delay,"),
    ],
)
def test_that_program_with_a_bug_gets_a_timeline_but_no_script(old, new):
    cli("run", *TWO_WAY, "--seed=1", program(old, new), "--out=out", "--no-report")
    [violation] = json.loads(Path("out/result.json").read_text())["violations"]
    assert (violation["rule"], violation["node"]) == ("truth", 2)
    assert len(violation["episode"]["timeline"]) > 2
    assert "node 2 lacks the feature 'script'" in violation["replay"]
    assert not Path("out/counterexample.yaml").exists()


@pytest.mark.slow
def test_a_liar_is_caught_on_the_real_clock():
    arguments = ["double-failure", "--clock=real", "--speed=3000", "--set=expect=[]", "--out=out"]
    [violation] = run_json(*arguments, f"--machine={ODD}:ReleasesAtOnce", code=1)["violations"]
    assert "it had released node 2" in violation["message"]
    assert Path("out/counterexample.yaml").exists()
