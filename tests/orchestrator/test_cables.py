"""Cables that fail at random: cut for real, forced and weighted, and audited."""

import json
from pathlib import Path

import numpy as np
import pytest

import loopbed
from lanes import batch, random_script, run_late
from loopbed.machines import LoopMachine
from loopbed_orchestrator.models.loop.injection import cables, draws
from support import OUTAGES, PAHO, cli, run_json

ROUGH = {"on": "sim", "seed": 1, "precision": "8%", "tolerance": "15%", "workers": 1}
STRESSED = OUTAGES["stressed-two-way"]["scenario"]
MODERN = OUTAGES["modern-two-way"]["scenario"]


@pytest.mark.parametrize("name", OUTAGES)
def test_reference_cases_agree(name):
    [point] = loopbed.run(OUTAGES[name]["scenario"], **ROUGH).points
    assert (point.verdict, point.measures["partitioned"].measured) == ("agrees", None)
    for cause in (point.measures["cuts_alone"], point.measures["cuts_parted"]):
        assert abs(cause.measured - cause.predicted) < cause.high - cause.low


@pytest.mark.parametrize(
    "keys",
    [
        {"topology": "single", "common_cause": 0.5},  # with no peer, both still need repair
        {"timeout": "5 ms", "retries": 1},  # any detour is too long
        {"link_mttf": "30 d", "link_mttr": "1 min"},
        {"nodes": 5, "topology": {"links": [[3, 1], [2, 1]]}, "acceptance": 0.9},
    ],
)
def test_rare_cuts_of_other_kinds_agree(keys):
    assert loopbed.run(MODERN | keys, **ROUGH).verdict == "agrees"


def test_weights_hold_for_any_event_of_cables_and_repairs():
    repair = {"sum": ["1 h", {"dist": "exponential", "mean": "2 h"}]}
    spec = loopbed.load(MODERN, link_mttf="792 h", repair_one=repair).points[0].spec
    bias, size = draws.first_bias(spec, 1), 60_000
    assert {*cables.LEVERS, "long", "long-parting"} - set(bias) == set(cables.HARMLESS)
    drawn = draws.draw(spec, 1, bias, np.random.default_rng(1), np.zeros(size, int))

    def cut_at(time):
        return np.array([([0] + [cut for at, _, cut in h if at <= time])[-1] for h in drawn.cuts])

    events = [
        (1, np.ones(size)),
        (0.01, cut_at(0) & 4 > 0),
        (1e-4, cut_at(0) & 3 == 3),
        (1e-4, cut_at(3600) & 9 == 9),
        (0.99 * 0.002 / (792 * 3600), (cut_at(0.002) & ~cut_at(0)) & 1 > 0),
        (np.exp(-20), drawn.repair_one > 41 * 3600),
    ]
    for chance, event in events:
        assert (drawn.weight * event).mean() == pytest.approx(chance, 0.15, 0)


def test_each_hop_of_a_detour_has_a_fate_of_its_own():
    ran = batch(
        STRESSED | {"jitter": "1 s", "timeout": "1 h", "acceptance": 0}, 1, LoopMachine, 20, 1
    )
    ran.run()
    longest = 0
    for facts in ran.trial.facts(ran.journals):
        fates = [hop.fate for node in facts.logs for hop in facts.hops(node) if hop.fate >= 0]
        assert len(set(fates)) == len(fates)
        assert not set(fates) & set(ran.trial.setting.lossy.spare[facts.lane])
        longest = max(longest, len(fates))
    assert longest == 6


def test_coupled_nodes_share_one_history_of_the_cables():
    result = loopbed.run(STRESSED | {"acceptance": "state"}, on="sim", seed=1, cycles=5000)
    down = result.points[0].measures["unavailability"]
    assert result.verdict == "approximate"
    assert down.low < down.predicted < down.high


def test_a_script_keeps_its_own_cables_and_leaves_the_rest_to_chance():
    scenario = loopbed.load("cut-two-way", link_mttf="1 h", link_mttr="10 min", expect=[])
    [own] = [sorted(s.nodes) for s in scenario.points[0].spec.script if s.action == "cut"]
    told = [m.text for m in loopbed.run(scenario, on="sim", seed=1).points[0].timeline]
    cuts = [text for text in told if text.endswith("is cut")]
    assert len(cuts) > 5
    assert cuts.count("the link between nodes {} and {} is cut".format(*own)) == 1


def test_random_cuts_give_our_own_node_no_violation():
    for seed in range(150):
        keys = random_script(seed) | {"link_mttf": "2 h", "link_mttr": "20 min"}
        assert batch(keys, seed, LoopMachine).run().tally.violations == [], seed
        assert run_late(keys, seed).violations == [], seed


def test_cables_too_restless_to_follow_are_refused():
    with pytest.raises(loopbed.InputError, match="link_mttf: is too short to run"):
        loopbed.run(MODERN | {"link_mttf": "1 s", "link_mttr": "1 s"}, on="sim")


def test_the_output_gives_the_share_of_cuts_and_the_report_a_figure():
    done = cli("run", "cable-cuts", "--on=sim", "--seed=1", "--cycles=400", "--out=o")
    assert done.stdout.count("of that, cut cables: no peer left") == 8
    assert 'data-name="sweep-topology-unavailability"' in Path("o/report.html").read_text()


@pytest.mark.slow
def test_the_same_points_through_the_broker():
    Path("s.json").write_text(json.dumps(OUTAGES["stressed-lossy"]["scenario"]))
    arguments = ["s.json", "--seed=2", "--cycles=3000", "--tolerance=40%"]
    assert run_json(*arguments)["points"] == run_json(*arguments, "--on=sim")["points"]
    refused = run_json(*arguments, f"--node-command=2={PAHO}", code=4)
    assert refused["error"] == "node 2 lacks the feature 'cables'"
