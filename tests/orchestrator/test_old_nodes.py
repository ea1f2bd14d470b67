"""Faults that need an old node, a long repair or a cut. `make verify` runs all of the list."""

import asyncio
import shlex
import sys

import pytest

import loopbed
import worn_machines
from loopbed.machines import LoopMachine, Send
from loopbed.running import point
from loopbed_orchestrator.brokered.pieces import pieces
from loopbed_orchestrator.campaign.experiment import Job, experiment_for
from support import FIRST_PAHO, STRESSED, WORN, cli, run_json, shown_by_a_script
from worn_machines import CABLES, LONG_ONE, LOSSY, MODERN

ROUGH = {"on": "sim", "seed": 1, "precision": "5%", "tolerance": "10%", "workers": 1}


@pytest.mark.parametrize(
    ("name", "arguments", "rule", "steps"),
    [
        ("LogFullAfterFifty", worn_machines.STRESSED, "refusal", 51),
        ("RunsOutOfRetries", LOSSY, "age", 300),
        ("LeaseNeverRenewed", LONG_ONE, None, 1),
        ("IgnoresNewRoutes", CABLES, "timeout", 2),
        ("KeepsLostHelper", CABLES, "truth", 3),
        ("WaitsForEver", CABLES, "progress", 4),
        ("NoRelayInRepair", [*LOSSY, "--set=topology=single"], "relay", 3),
        ("ForgetsBoth", MODERN, "truth", 2),
    ],
)
@pytest.mark.slow
def test_wrong_nodes_exit_1_with_a_script(name, arguments, rule, steps):
    result, script = shown_by_a_script(f"{WORN}:{name}", *arguments, "--seed=1")
    assert [each["rule"] for each in result["violations"]] == ([rule] if rule else [])
    assert len(script["script"]) <= steps


def test_a_lease_that_runs_out_is_measured_truly():
    scenario = loopbed.load("millisecond-links", repair_one={"dist": "exponential", "mean": "3 h"})
    [found] = loopbed.run(scenario, machine=worn_machines.LeaseNeverRenewed, **ROUGH).points
    assert found.measures["unavailability"].measured == pytest.approx(3.85e-11, 0.1, 0)


def test_wear_that_breaks_no_invariant_differs():
    result = loopbed.run("millisecond-links", machine=worn_machines.SlowsWithAge, **ROUGH)
    [violation] = result.violations
    assert (result.exit_code, violation.rule) == (1, "age")
    assert result.points[0].measures["unavailability"].verdict == "agrees"


@pytest.mark.parametrize(
    ("name", "rules"), [("LostListNeverCleared", ["age"]), ("ClearsItsLostList", [])]
)
def test_harm_that_a_cut_leaves_for_later_cycles_differs(name, rules):
    keys = {"topology": "single", "delay": "1 min", "link_mttf": "500 h", "link_mttr": "8 h"}
    machine = getattr(worn_machines, name)
    result = loopbed.run(loopbed.load("loop-stressed", **keys), machine=machine, **ROUGH)
    assert ([each.rule for each in result.violations], result.exit_code) == (rules, len(rules))


@pytest.mark.slow
def test_harm_that_a_cut_leaves_for_the_next_cycle_alone_differs():
    scenario = loopbed.load("cable-cuts", topology="two-way")
    [violation] = loopbed.run(scenario, machine=worn_machines.SulksAfterACut, **ROUGH).violations
    assert violation.message.startswith("in the cycle after a cut, the nodes' unavailability")


@pytest.mark.parametrize("seed", range(3))
def test_a_second_copy_may_overtake_the_first(seed):
    scenario = loopbed.load("jitter-timeout", timeout="80 ms", backup_mttf="10 h")
    options = {"on": "sim", "seed": seed, "cycles": 500, "workers": 1}
    result = loopbed.run(scenario, machine=worn_machines.SendsEverythingTwice, **options)
    assert (result.violations, result.oldest) == ([], [1200])


def test_the_output_says_how_old_a_users_nodes_grew():
    arguments = ["run", "millisecond-links", "--on=sim", "--seed=1", "--no-report"]
    done = cli(*arguments, f"--machine={WORN}:RotatesItsLog")
    assert done.returncode == 0
    assert "the oldest node lived through 1,200 cycles" in done.stdout
    assert "oldest" not in cli(*arguments).stdout


@pytest.mark.verify
def test_the_example_node_as_first_released_grows_old_through_the_broker():
    program = "--node-command=2=" + shlex.join([sys.executable, str(FIRST_PAHO)])
    result = run_json("millisecond-links", "--seed=1", program, timeout=400)
    assert (result["verdict"], result["oldest"]) == ("agrees", [1200])


@pytest.mark.parametrize(("keys", "least"), [({}, 1200), ({"jitter": "1 min", "retries": 3}, 100)])
def test_a_life_fits_in_a_packet_for_a_node_that_takes_no_parts(keys, least):
    spec = loopbed.load(STRESSED | keys).points[0].spec
    lives = experiment_for("loop", spec, {"acceptance": 0.4}).paired(old=True, small=True)
    trial = lives.trial(Job(lives, 1, 0, 1, lives.pilot_lanes, lives.first_bias()))
    sizes = [
        len(each) for piece in pieces(trial, range(1, 5), False) for each in piece.setups.values()
    ]
    assert max(sizes) < 119_000
    assert (
        min(max(len(lane[node]) for lane in trial.cycles) for node in range(4))
        >= least * spec.attempts
    )


def test_a_harmless_wrap_of_the_request_number_is_not_blamed():
    class Wraps(LoopMachine):
        def on_failure(self, request):
            return super().on_failure(request % 256)

    result = loopbed.run(STRESSED, machine=Wraps, **ROUGH)
    assert (result.verdict, result.violations) == ("inconclusive", [])
    assert "in the soak test, a node asked under a number" in result.points[0].notes[-1]


def test_a_message_that_never_arrives_ends_a_long_life(monkeypatch):
    class Bounces(LoopMachine):
        def on_message(self, message, busy):
            if (message.kind, message.request) == ("release", 20):
                return [Send(self.routes.peers[0], message)]
            return super().on_message(message, busy)

    monkeypatch.setattr("loopbed_orchestrator.simulated.simulator._MOST_ROWS", 10_000)
    monkeypatch.setattr("loopbed_orchestrator.models.loop.measuring.soak.LIFE", 100)
    [found] = loopbed.run("millisecond-links", machine=Bounces, **ROUGH).points
    assert (found.verdict, found.stopped) == ("inconclusive", "events")
    assert found.notes[-1].startswith("in the soak test, the nodes' own messages")


def test_lives_that_outlast_the_budget_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(point, "grow_old", lambda *_: asyncio.sleep(600))
    result = loopbed.run(STRESSED, machine=LoopMachine, **ROUGH | {"budget": "2 s"})
    assert result.oldest == [4]
    assert "a leak may have gone unseen" in result.points[0].notes[-1]
