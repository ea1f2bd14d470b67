"""The prediction with failing cables: against reference values, and against brute force."""

import json
from itertools import product

import numpy as np
import pytest
from scipy import linalg

import loopbed
from loopbed_analysis.predicting.models.loop import meshes
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_core.topology import Network
from support import OUTAGES, cli

STRESSED = OUTAGES["stressed-two-way"]["scenario"]
MODERN = OUTAGES["modern-two-way"]["scenario"]


def predicted(scenario):
    return predict_point("loop", loopbed.load(scenario).points[0].spec)


@pytest.mark.parametrize("name", OUTAGES)
def test_reference_values(name):
    found = predicted(OUTAGES[name]["scenario"])
    assert not found.approximate
    for measure, value in OUTAGES[name]["expected"].items():
        assert found.values[measure] == pytest.approx(value, 1e-7, 0)


def brute_force(spec, requester):
    """The mean wait and the chance of a failure in a cycle, from the whole chain and `expm`."""
    whole, p = spec.network, spec.acceptance
    states = list(product((0, 1), repeat=len(whole.cables)))
    nets = [
        Network(spec.nodes, frozenset(k for k in whole.links if not x[whole.cable_of[k]]))
        for x in states
    ]
    bits = np.array(states)
    change = bits[None].sum(axis=2) - bits[:, None].sum(axis=2)
    near = np.abs(bits[None] - bits[:, None]).sum(axis=2) == 1
    rates = near * np.where(change > 0, 1 / spec.link_mttf, 1 / spec.link_mttr)
    rates -= np.diag(rates.sum(axis=1) + spec.trouble_rate)
    lasts = {}
    for helper in whole.peers(requester):
        kept = [i for i, net in enumerate(nets) if helper in net.peers(requester)]
        lasting = linalg.expm(rates[np.ix_(kept, kept)] * spec.repair_one.mean).sum(axis=1)
        lasts |= {(helper, i): value for i, value in zip(kept, lasting, strict=True)}
    wait = survives = 0
    for i, (x, net) in enumerate(zip(states, nets, strict=True)):
        chance = np.prod([spec.cable_down if cut else 1 - spec.cable_down for cut in x])
        *accepts, refusal = net.answer_hops(requester)
        for place, (helper, hops) in enumerate(zip(net.peers(requester), accepts, strict=True)):
            wait += chance * p * (1 - p) ** place * hops
            survives += chance * p * (1 - p) ** place * lasts[helper, i]
        wait += chance * (1 - p) ** len(accepts) * refusal
    return wait * spec.delay, 1 - survives


@pytest.mark.parametrize(
    ("nodes", "topology"),
    [(2, "single"), (5, "single"), (3, "two-way"), (7, "two-way"), (6, "bypass"),
     (5, {"links": [[3, 1], [2, 1]]})],
)  # fmt: skip
def test_rings_and_meshes_against_the_whole_chain(nodes, topology):
    # So short a delay leaves out second failures, late answers and cuts under a message.
    keys = {"nodes": nodes, "topology": topology, "delay": "0.001 us", "timeout": "1 us"}
    keys |= {"acceptance": 0.6, "link_mttr": "40 min", "link_mttf": "9 h"}
    spec = loopbed.load(STRESSED | keys).points[0].spec
    found = predict_point("loop", spec)
    for requester, own in enumerate(found.nodes or [found.values], 1):
        wait, fails = brute_force(spec, requester)
        cycle = spec.lifetime.first_of_two() + spec.repair_one.mean
        assert own["reply_time"] == pytest.approx(wait, 1e-7, 0)
        assert own["failure_rate"] == pytest.approx(fails / cycle, 1e-7, 0)
    assert len(found.nodes) == (5 if isinstance(topology, dict) else 0)


def test_leaving_out_states_stays_within_the_stated_bound(monkeypatch):
    scenario = MODERN | {"nodes": 8, "topology": "bypass", "link_mttf": "60 d"}
    exact = predicted(scenario)
    monkeypatch.setattr(meshes, "_MOST_WORK", 64 * 1000)
    rough = predicted(scenario)
    assert "more than 4 cables cut" in rough.notes[-1]
    bound = float(rough.notes[-1].split()[-1].rstrip("%")) / 100
    for name in ("unavailability", "mttf", "partitioned"):
        assert 0 < abs(rough.values[name] / exact.values[name] - 1) < bound


@pytest.mark.parametrize(("nodes", "topology"), [(32, "two-way"), (12, "bypass"), (256, "single")])
def test_large_loops_are_predicted_with_nothing_left_out(nodes, topology):
    found = predicted(STRESSED | {"nodes": nodes, "topology": topology, "delay": "1 ms"})
    assert not any("leaves out" in note for note in found.notes)
    shares = [value for name, value in found.values.items() if name.startswith("share_")]
    assert sum(shares) == pytest.approx(1)
    assert 0 < found.values["cuts_alone"] <= found.values["downtime_refused"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"nodes": 16, "topology": "bypass"}, "the limit is 147,456 states"),
        ({"nodes": 256, "topology": "two-way-bypass"}, "and 62 cables"),
        ({"nodes": 101}, "a two-way loop of at most 100"),
        ({"link_mttr": 0}, "link_mttr: must be longer than 0"),
        ({"link_mttr": "never"}, "link_mttr"),
    ],
)
def test_refusals_give_the_limit(keys, words):
    with pytest.raises(loopbed.InputError, match=words):
        loopbed.predict(STRESSED | keys)


def test_a_cable_that_fails_needs_a_repair_time():
    with pytest.raises(loopbed.InputError, match="link_mttf: needs 'link_mttr'"):
        loopbed.load("millisecond-links", link_mttf="1 y")


def test_cables_that_never_fail_change_nothing():
    plain = predicted(loopbed.load("loop-stressed"))
    assert predicted(loopbed.load("loop-stressed", link_mttf="never", link_mttr="1 h")) == plain
    assert "partitioned" not in plain.values


def test_a_long_wait_makes_the_formula_approximate():
    found = predicted(STRESSED | {"delay": "2 min"})
    assert "cables stay as they are" in found.approximate
    assert "is 3.1% of repair_one" in found.notes[-1]


def test_solving_for_the_repair_of_a_cable():
    target = OUTAGES["modern-two-way"]["expected"]["unavailability"]
    options = ["--set=topology=two-way", "--set=link_mttr=1h", f"--target=unavailability={target}"]
    done = cli("solve", "cable-cuts", "--for=link_mttr", *options, "--json")
    assert json.loads(done.stdout)["points"][0]["solution"] == pytest.approx(8 * 3600)
