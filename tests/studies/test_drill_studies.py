"""How often the verdict on drills errs, on made-up costs: `make verify`.

docs/drills/verdict.md gives the figures that this prints.
"""

import itertools
from collections import Counter

import pytest

from drilling import compared, flawed, made_up, made_up_run, service, steady, study

pytestmark = pytest.mark.verify

RUNS, PAIRS = 400, 200


@pytest.fixture(
    params=[
        (members, serving, leader)
        for members, serving in [(2, "all"), (2, "one"), (5, "one")]
        for leader in (False, True)
    ],
    ids=str,
)
def shares(request):
    """Gives the share of runs with each verdict, on one kind of tier."""
    members, serving, leader = request.param

    def run(name, failover, **options):
        points = study(failover, members, serving, RUNS, leader=leader, **options)
        counts, drills = Counter(p.verdict for p in points), sorted(p.cycles for p in points)
        print(f"\n{request.param} {name}: {dict(counts)}, median drills {drills[RUNS // 2]}")
        return Counter({verdict: count / RUNS for verdict, count in counts.items()})

    return run


def test_a_slow_failover_seldom_agrees(shares):
    assert shares("1.2 times the promise", steady(2.4))["agrees"] <= 0.02


@pytest.mark.parametrize(("share", "seconds"), [(0.1, 25), (0.1, 19), (0.05, 50)])
def test_a_rare_flaw_seldom_agrees(shares, share, seconds):
    found = shares(f"{share:.0%} take {seconds} s", flawed(share, seconds), rarest=share)
    assert found["agrees"] <= 0.08


def test_a_service_exactly_at_its_coverage_seldom_differs(shares):
    found = shares("at its coverage", flawed(0.025, None), coverage="97.5%")
    assert found["differs"] <= 0.07


@pytest.mark.parametrize("sigma", [0, 0.5, 1])
def test_half_the_promise_agrees(shares, sigma):
    def lognormal(rng):
        return rng.lognormal(-(sigma**2) / 2, sigma)

    found = shares(f"half the promise, sigma {sigma}", lognormal if sigma else steady(1))
    assert found["agrees"] >= 0.95


@pytest.mark.parametrize("sigma", [0.3, 0.5, 1])
@pytest.mark.parametrize(("serving", "leader"), [("all", False), ("one", False), ("one", True)])
def test_compare_seldom_raises_a_false_alarm_and_finds_a_doubled_failover(serving, leader, sigma):
    """docs/compare.md gives these figures."""
    scenario, seeds = service(failover="unknown", serving=serving), itertools.count()

    def run(mean):
        def cost(drill, rng):
            share = 0.5 if serving == "all" else drill.fail == "a"
            return share * mean * rng.lognormal(-(sigma**2) / 2, sigma)

        return made_up_run(scenario, cost, seed=next(seeds), leader=leader, copies=10)

    alarms = found = 0
    for _ in range(PAIRS):
        before = run(2)
        alarms += compared(before, run(2)).exit_code
        found += compared(before, run(4)).exit_code
    print(f"\n{serving}, leader {leader}, sigma {sigma}: {alarms} false alarms, {found} found")
    assert alarms < 0.05 * PAIRS
    assert found > 0.9 * PAIRS or sigma == 1


@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("background", [0.001, 0.01])
def test_a_service_at_its_background_is_seldom_accused_of_errors_that_go_on(background, burst):
    def errors(order, rng):
        return burst * rng.binomial(40 // burst, background)

    options = {"errors": errors, "background": background, "most": 650, "copies": 10}
    points = [made_up(service(), lambda *_: 0.1, seed, **options)[0] for seed in range(RUNS)]
    accused = sum("go on failing" in " ".join(point.notes) for point in points)
    print(f"\nbackground {background}, bursts of {burst}: {accused} accused")
    assert accused < 0.01 * RUNS
