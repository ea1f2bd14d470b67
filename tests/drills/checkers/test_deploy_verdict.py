"""Deploys in the model, and their verdict on made-up costs."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

import loopbed
from drilling import made_up, service
from support import cli

DAY = 86_400


def predicted(scenario):
    return {name: m.predicted for name, m in loopbed.predict(scenario).points[0].measures.items()}


@pytest.mark.parametrize("members", ["a", "ab"])
@pytest.mark.parametrize("costs", [0, 2])
def test_a_deploy_adds_its_cost_and_its_rate(members, costs):
    before = predicted(service(members))
    after = predicted(service(members, deploys={"every": "1 d", "costs": f"{costs} s"}))
    added = {name: after[name] - before[name] for name in ("unavailability", "failure_rate")}
    assert added == pytest.approx(
        {"unavailability": costs / DAY, "failure_rate": bool(costs) / DAY}
    )
    assert (after["downtime_deploy.web"], after["deploy.web"]) == (costs / DAY, costs)


@pytest.mark.parametrize(
    ("every", "costs"), [(1, 2), (1, 7), (1, 9), (7, 40), (7, 60), (0.01, 0.08), (45, 200)]
)
def test_slo_miss_with_deploys_against_a_simulation(every, costs):
    rng, windows = np.random.default_rng(1), 400_000
    repair = {"dist": "exponential", "mean": "10 min"}
    deploys = {"every": f"{every} d", "costs": f"{costs} s"}
    scenario = service(
        "a", mttf="1 y", repair=repair, deploys=deploys, slo={"availability": 0.9999}
    )
    repairs = rng.gamma(rng.poisson(30 / 365.25, windows), 600)
    missed = repairs + costs * np.floor(30 / every + rng.random(windows)) > 3 * DAY / 1000
    assert predicted(scenario)["slo_miss"] == pytest.approx(missed.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ("80 s", 0),
        ("90 s", 1),
        ({"dist": "exponential", "mean": "80 s"}, gamma.sf(2592, 30, scale=80)),
    ],
)
def test_deploys_come_on_schedule(costs, expected):
    keys = {"mttf": "100 y", "repair": "1 min", "deploys": {"every": "1 d", "costs": costs}}
    found = predicted(service(**keys, slo={"availability": "99.9%"}))["slo_miss"]
    assert found == pytest.approx(expected, abs=0.003)


def test_a_cost_that_is_unknown_ends_in_a_promise_that_such_rounds_keep():
    [point] = runs("unknown", lambda rng: rng.uniform(1, 2), 1)
    assert (point.verdict, point.measures["deploy.web"].predicted) == ("agrees", None)
    promise = f"{point.account.promises['deploy.web']} s"
    assert runs(promise, lambda rng: rng.uniform(1, 2), 1)[0].verdict == "agrees"
    with pytest.raises(loopbed.InputError, match=r"deploys.costs.*is unknown"):
        loopbed.predict(service(deploys={"every": "1 d", "costs": "unknown"}))


def test_deploys_are_solved_and_swept():
    scenario = service(deploys={"every": "1 d", "costs": "2 s"})
    rest = predicted(service())["unavailability"]
    Path("s.json").write_text(json.dumps(scenario))
    goal = "--for=tiers.web.deploys.costs", f"--target=unavailability={rest + 5 / DAY}"
    [solved] = json.loads(cli("solve", "s.json", *goal, "--json").stdout)["points"]
    assert solved["solution"] == pytest.approx(5, rel=1e-3)
    swept = loopbed.predict(scenario | {"sweep": {"tiers.web.deploys.every": ["1 d", "1 h"]}})
    parts = [each.measures["downtime_deploy.web"].predicted for each in swept.points]
    assert parts == [2 / DAY, 2 / 3600]


@pytest.mark.parametrize(
    ("deploys", "message"),
    [({"costs": "1 s"}, "'every' is missing"), ({"every": "1 s", "costs": "1 d"}, "less than")],
)
def test_wrong_deploys_are_refused(deploys, message):
    with pytest.raises(loopbed.InputError, match=message):
        loopbed.predict(service(deploys=deploys))


def runs(promise, cost, count, **options):
    scenario = service("a", deploys={"every": "1 d", "costs": promise})
    return [
        made_up(
            scenario,
            lambda d, rng: cost(rng) if d.kind == "deploy" else 1,
            seed,
            most=330,
            **options,
        )[0]
        for seed in range(count)
    ]


@pytest.mark.parametrize(
    ("promise", "cost", "verdict"),
    [
        ("0 s", lambda rng: 0, "agrees"),
        ("0 s", lambda rng: 0.05, "differs"),
        ("0 s", lambda rng: 2 * (rng.random() < 0.3), "differs"),
        ("2 s", lambda rng: rng.gamma(8, 1 / 8), "agrees"),
        ("2 s", lambda rng: rng.gamma(8, 3 / 8), "differs"),
        ("2 s", lambda rng: None if rng.random() < 0.3 else 1, "differs"),
    ],
)
def test_rounds_are_judged_against_their_promise(promise, cost, verdict):
    for point in runs(promise, cost, 5):
        assert point.verdict == verdict
        assert verdict == "differs" or point.resolution["web"] <= 0.1


def test_a_promise_of_nothing_allows_the_background_and_no_more():
    stray = runs("0 s", lambda rng: 0, 20, stray=0.002, background=0.01)
    assert {point.verdict for point in stray} == {"agrees"}
    rare = runs("0 s", lambda rng: 0.05 * (rng.random() < 0.2), 20)
    assert "agrees" not in {point.verdict for point in rare}


def test_too_few_rounds_do_not_agree():
    [point] = runs("0 s", lambda rng: 0, 1, cycles=5)
    assert (point.verdict, point.measures["deploy.web"].verdict) == ("inconclusive",) * 2
    assert point.notes[0].startswith(
        "the deploys of web are too few: they reached a resolution of 45.1%"
    )
