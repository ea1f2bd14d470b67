"""What an `agrees` must rest on, on made-up costs."""

import numpy as np
import pytest

from drilling import flawed, made_up, made_up_drill, planned, service, steady, study
from loopbed_core.drills import Background


def singles(point):
    return [each for each in point.drills if each.kind == "single" and not each.repeat]


def proves(point):
    measured = point.measures["proven_unavailability"].measured
    return measured is not None or any("prove" in note for note in point.notes)


@pytest.mark.parametrize(
    ("serving", "options", "drills", "resolution"),
    [
        ("all", {}, 29, 0.0981),
        ("one", {}, 59, 0.0990),
        ("one", {"leader": True}, 29 + 4, 0.0981),
        ("all", {"rarest": 0.05}, 59, 0.0495),
        ("all", {"cycles": 10}, 10, 0.2589),
    ],
)
def test_a_tier_is_drilled_to_its_resolution(serving, options, drills, resolution):
    [point] = study(steady(0.2), 2, serving, 1, **options)
    assert (point.verdict, point.drills[0].kind) == ("agrees", "blackout")
    assert (len(singles(point)), round(point.resolution["web"], 4)) == (drills, resolution)


def test_the_users_own_cycles_agree_short_of_the_resolution_unless_it_is_asked_for():
    [point] = study(steady(0.2), 2, "all", 1, cycles=10)
    assert point.caveats == ["a flaw in under 25.9% of failovers could have gone unseen"]
    [point] = study(steady(0.2), 2, "all", 1, cycles=10, rarest=0.1)
    assert (point.verdict, proves(point)) == ("inconclusive", False)
    assert point.notes[0].endswith("of 25.9%, and --rarest is 10%: that needs 19 more")


@pytest.mark.parametrize(("short", "verdict"), [(True, "agrees"), (False, "inconclusive")])
def test_a_budget_waits_for_the_drills_under_way(short, verdict):
    planner, judge = planned(service(), faults=["kill"], may_fall_short=short)
    rng = np.random.default_rng(0)

    def end(order):
        planner.record(order, made_up_drill(order, lambda *_: 0.1, rng), Background())

    for _ in range(15):
        end(planner.take())
    slow = planner.take()
    planner.run_out_of_time()
    assert (planner.take(), planner.is_over) == (None, False)
    end(slow)
    assert (planner.is_over, judge.judged(planner.evidence(), "budget")[0].verdict) == (
        True,
        verdict,
    )


@pytest.mark.parametrize("leader", [False, True])
@pytest.mark.parametrize("serving", ["one", "all"])
def test_one_slow_failover_in_ten_seldom_agrees(serving, leader):
    points = study(flawed(0.1, 25), 2, serving, 12, leader=leader)
    others = [point for point in points if point.verdict != "agrees"]
    assert len(others) >= 10
    assert all("cost far more than the rest, up to" in point.notes[0] for point in others)


def test_the_failover_has_one_meaning_with_and_without_a_leader():
    scenario = service("abc", need=2, serving="one", failover="3 s")
    for leader in False, True:
        point, _ = made_up(
            scenario, lambda order, _: 1 if order.fail == "a" else 0.2, cycles=600, leader=leader
        )
        assert point.measures["failover.web"].measured == pytest.approx(1.4, rel=0.08)


def test_a_leader_command_that_names_the_follower_saves_no_drills():
    scenario = service(serving="one", failover="2 s")
    point, _ = made_up(scenario, lambda order, _: 0.3 * (order.fail == "b"), leader=True)
    assert sum(each.fail == "b" for each in singles(point)) == 29
    assert any("check that `leader` is right" in note for note in point.notes)


@pytest.mark.parametrize(("leader", "members"), [(False, "ab"), (True, "b")])
def test_errors_that_go_on_cost_a_whole_repair(leader, members):
    def errors(order, rng):
        return 2 * (order.fail in members)

    scenario = service(repair="30 min", failover="2 s", serving="one" if leader else "all")
    point, _ = made_up(scenario, lambda *_: 0.2, errors=errors, leader=leader)
    assert point.verdict == "differs"
    assert point.notes[0].startswith("5% of requests go on failing for as long as a ")
    assert point.measures["failover.web"].measured == pytest.approx(90 * len(members), rel=0.01)


def test_one_burst_while_a_fault_is_held_is_no_error_that_goes_on():
    bursts = iter([0, 0, 8])
    point, _ = made_up(service(), lambda *_: 0.1, errors=lambda *_: next(bursts, 0))
    assert point.verdict == "agrees"
    assert any("would have been seen from" in note for note in point.notes)


def test_a_background_within_its_limit_is_reported_and_costs_nothing():
    point, _ = made_up(service(), lambda *_: 0.1, stray=0.02, background=0.05, cycles=200)
    assert (point.verdict, point.background.cause) == ("agrees", "stray")
    assert point.measures["failover.web"].measured == pytest.approx(0.2, abs=0.06)
    point, _ = made_up(service(), lambda *_: 0.1, stray=0.02)
    assert (point.verdict, point.stopped) == ("inconclusive", "noise")
    assert "with no fault injected (stray)" in point.notes[0]


def test_a_tier_does_not_agree_while_it_hangs_more_than_its_coverage_allows():
    hangs = iter([False, False, True])
    scenario = service(coverage="99%")

    def cost(order, rng):
        return None if order.kind == "single" and next(hangs, False) else 0.1

    point, _ = made_up(scenario, cost)
    assert (point.verdict, len(singles(point))) == ("agrees", 160)


def test_a_pair_that_always_hangs_differs_at_any_coverage():
    point, _ = made_up(
        service("abc", coverage="50%"), lambda order, _: None if order.kind == "pair" else 0.1
    )
    assert (point.verdict, " is down takes the service down" in point.notes[0]) == ("differs", True)


def test_an_unchecked_fault_that_costs_nothing_is_not_hidden_by_one_that_costs():
    def cost(order, rng):
        return 0.1 * (order.fault == "kill")

    point, _ = made_up(service(), cost, unchecked=["kill", "pause"])
    assert (point.verdict, proves(point)) == ("inconclusive", False)
    assert point.notes[0].startswith("no drill of web by pause cost anything")


@pytest.mark.parametrize(("cost", "cycles"), [(0.1, 1), (5, None), (None, None)])
def test_nothing_is_proved_unless_the_run_agrees(cost, cycles):
    point, _ = made_up(service(slo={"availability": "90%"}), lambda *_: cost, cycles=cycles)
    assert (point.verdict != "agrees", proves(point)) == (True, False)


@pytest.mark.parametrize("leader", [False, True])
@pytest.mark.parametrize("stop", [0, 1, 12, 25, 39])
def test_a_resumed_run_does_what_is_left_and_no_more(stop, leader):
    shared = {"rack": {"takes": ["a", "b"], "mttf": "5 y", "repair": "8 h"}}
    scenario = service("abc", shared, failover="3 s")
    whole, _ = made_up(scenario, lambda *_: 0.1, leader=leader)
    planner, judge = planned(scenario, leader=leader)
    for each in whole.drills[:stop]:
        planner.restore(each, Background())
    while not planner.is_over:
        order, rng = planner.take(), np.random.default_rng(0)
        planner.record(order, made_up_drill(order, lambda *_: 0.1, rng, leader), Background())
    assert judge.judged(planner.evidence(), "verdict")[0].drills == whole.drills


def test_a_budget_that_has_run_out_starts_no_more_pairs():
    planner, _ = planned(service("abc"), cycles=1)
    rng = np.random.default_rng(0)
    for _ in ("blackout", "single"):
        order = planner.take()
        planner.record(order, made_up_drill(order, lambda *_: 0.1, rng), Background())
    assert planner.take().kind == "pair"
    for _ in range(2):  # the runner says so at every tick
        planner.run_out_of_time()
        assert planner.take() is None
