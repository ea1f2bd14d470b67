"""What an `agrees` must rest on, on made-up costs."""

from collections import Counter

import numpy as np
import pytest

from drilling import flawed, judged, made_up, made_up_drill_record, planned, service, steady, study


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
        ("all", {"cycles": 10, "rarest": 0.3}, 10, 0.2589),
    ],
)
def test_a_tier_is_drilled_to_its_resolution(serving, options, drills, resolution):
    [point] = study(steady(0.2), 2, serving, 1, **options)
    assert (point.verdict, point.drills[0].kind) == ("agrees", "blackout")
    assert (len(singles(point)), round(point.resolution["web"], 4)) == (drills, resolution)


def test_too_few_drills_cannot_tell():
    [point] = study(steady(0.2), 2, "all", 1, cycles=10)
    assert (point.verdict, proves(point)) == ("inconclusive", False)
    assert point.notes[0].endswith("of 25.9%, and --rarest is 10%: that needs 19 more")


def end(planner, replay, plan):
    replay.accept(made_up_drill_record(plan, lambda *_: 0.1, np.random.default_rng(0), replay.led))
    planner.end(plan)


@pytest.mark.parametrize(("rarest", "verdict"), [(0.25, "agrees"), (0.1, "inconclusive")])
def test_a_budget_waits_for_the_drills_under_way(rarest, verdict):
    planner, replay = planned(service(), faults=["kill"], rarest=rarest, cycles=40)
    for _ in range(15):
        end(planner, replay, planner.take())
    slow, planner.out_of_time = planner.take(), True
    assert (planner.take(), planner.is_over) == (None, False)
    end(planner, replay, slow)
    assert (planner.is_over, judged(replay.evidence())[0].verdict) == (True, verdict)


@pytest.mark.parametrize("leader", [False, True])
def test_the_survey_comes_first_is_held_long_and_outlasts_a_violation(leader):
    point, [_, *_] = made_up(
        service("abc", serving="one"), lambda *_: None, leader=leader, cycles=1
    )
    rows = [(each.role or each.fail, each.fault, each.watched) for each in singles(point)]
    who = ["follower", "leader"] if leader else "abc"
    assert sorted(rows) == [(each, fault, 30) for each in who for fault in ("kill", "pause")]
    assert [each.fault for each in point.drills if each.kind == "blackout"] == ["kill", "pause"]


@pytest.mark.parametrize(
    ("failover", "patience", "partial", "hold"),
    [
        ("1 s", 20, [], 20),
        ("1 s", 300, [], 60),
        ("50 s", 300, [], 100),
        ("1 s", 300, ["kill"], 300),
    ],
)
def test_the_surveys_hold_is_capped(failover, patience, partial, hold):
    options = {"faults": ["kill"], "patience": patience, "partial_faults": partial, "cycles": 3}
    point, _ = made_up(service(failover=failover), lambda *_: 0.1, **options)
    assert [each.watched for each in singles(point)] == [hold, hold, 0]


def test_a_system_that_is_no_copy_is_left_alone_at_its_first_violation():
    point, _ = made_up(service(), lambda *_: None, is_copy=False, blackouts=[])
    assert (point.verdict, point.cycles) == ("differs", 1)


@pytest.mark.parametrize("leader", [False, True])
@pytest.mark.parametrize("serving", ["one", "all"])
def test_one_slow_failover_in_ten_seldom_agrees(serving, leader):
    points = study(flawed(0.1, 25), 2, serving, 12, leader=leader)
    others = [point for point in points if point.verdict != "agrees"]
    assert len(others) >= 9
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
    assert any("is `leader` right?" in note for note in point.notes)


@pytest.mark.parametrize(("leader", "members"), [(False, "ab"), (True, "b")])
def test_errors_that_go_on_cost_a_whole_repair(leader, members):
    def errors(order, rng):
        return 2 * (order.fail in members)

    scenario = service(repair="30 min", failover="2 s", serving="one" if leader else "all")
    point, _ = made_up(scenario, lambda *_: 0.2, errors=errors, leader=leader)
    assert point.verdict == "differs"
    assert point.notes[0].startswith("5% of requests go on failing for as long as a ")
    assert point.measures["failover.web"].measured == pytest.approx(90 * len(members), rel=0.02)


def test_one_burst_while_a_fault_is_held_is_no_error_that_goes_on():
    bursts = iter([0, 0, 8])
    point, _ = made_up(service(), lambda *_: 0.1, errors=lambda *_: next(bursts, 0))
    assert point.verdict == "agrees"
    assert any("errors in under" in each for each in point.account.unseen)


@pytest.mark.parametrize("seed", range(5))
def test_a_trickle_of_errors_above_the_background_does_not_agree(seed):
    def errors(drill, rng):
        return rng.binomial(40, 0.005)

    point, _ = made_up(service(repair="30 min"), lambda *_: 0.1, seed, errors=errors)
    assert (point.verdict, "of requests go on failing" in point.notes[0]) == ("differs", True)


def test_sparse_errors_that_only_the_survey_saw_are_not_thinned_out_by_short_drills():
    def errors(drill, rng):
        return rng.binomial(40, 0.02) * (drill.watched > 10)

    point, _ = made_up(service(repair="30 min", failover="30 s"), lambda *_: 0.1, errors=errors)
    assert point.verdict == "differs"
    assert point.measures["failover.web"].measured == pytest.approx(2 * 36, rel=0.3)


@pytest.mark.parametrize("leader", [False, True])
def test_a_leader_that_always_hangs_is_not_a_failover_of_no_time(leader):
    point, _ = made_up(
        service(serving="one"), lambda d, _: None if d.fail == "a" else 0, leader=leader
    )
    assert point.measures["failover.web"].measured is None
    assert "the failover of web was not timed: 2 of 4 drills hung" in point.notes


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

    point, _ = made_up(service(), cost, unchecked=["kill", "pause"], blackouts=["kill"])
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
    runs = []
    for _ in "whole", "resumed":
        earlier = runs[0].drill_records[:stop] if runs else []
        planner, replay = planned(scenario, leader=leader, earlier=earlier)
        while not planner.is_over:
            end(planner, replay, planner.take())
        runs.append(replay)
    whole, resumed = (Counter(d.kind for d in each.drills if not d.repeat) for each in runs)
    assert (resumed, judged(runs[1].evidence())[0].verdict) == (whole, "agrees")


def test_pairs_that_were_not_made_keep_the_verdict_open():
    planner, replay = planned(service("abc", failover="3 s"), rarest=0.5)
    while planner.is_surveying:
        end(planner, replay, planner.take())
    planner.out_of_time = True
    [first, *others] = judged(replay.evidence())[0].findings
    assert (planner.take(), first.message[:32]) == (None, "these pair drills were not made:")
    assert {each.verdict for each in others} == {"agrees"}
