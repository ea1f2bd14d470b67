"""The verdict on drills, on made-up costs."""

import math
import shutil
from collections import Counter
from pathlib import Path

import pytest

from drilling import drill_records, made_up, service, steady, study
from loopbed_core.units import YEAR
from support import ROOT, cli


def nines(value):
    return round(-math.log10(value), 1)


@pytest.mark.parametrize(("members", "serving"), [(2, "all"), (5, "one")])
def test_a_fast_failover_agrees_and_a_slow_one_does_not(members, serving):
    assert {point.verdict for point in study(steady(1), members, serving, 6)} == {"agrees"}
    assert "agrees" not in {point.verdict for point in study(steady(2.4), members, serving, 6)}
    for point in study(steady(4), members, serving, 6):
        assert point.verdict == "differs"
        assert point.notes[0].startswith("the failover of web takes")


def test_drills_that_all_miss_the_leader_do_not_agree():
    point, _ = made_up(service("abcde", need=4, serving="one"), lambda *_: 0, cycles=10)
    assert (point.verdict, point.measures["failover.web"].measured) == ("inconclusive", 0)
    assert point.measures["failover.web"].high > 0.8


def test_clean_drills_prove_less_than_they_suggest():
    slo = {"availability": "99.999%"}
    scenario = service(mttf="0.5 y", repair="30 min", failover="4 s", slo=slo)
    point, _ = made_up(scenario, lambda *_: 0.75 * 2, cycles=30)
    assert nines(point.measures["unavailability"].measured) == 6.7
    assert nines(point.measures["proven_unavailability"].measured) == 4.7
    [advice] = (note for note in point.notes if "would prove" in note)
    enough = int(advice.rpartition(" ")[2])
    assert 65 <= enough <= 75
    point, _ = made_up(scenario, lambda *_: 0.75 * 2, cycles=enough)
    assert point.measures["proven_unavailability"].measured <= 1e-5


def test_the_unavailability_is_the_formula_with_the_measured_failover():
    point, _ = made_up(service(failover="4 s"), lambda *_: 0.5)
    same, _ = made_up(service(failover="1 s"), lambda *_: 0.5, cycles=1)
    assert point.measures["failover.web"].measured == pytest.approx(1)
    expected = same.measures["unavailability"].predicted
    assert point.measures["unavailability"].measured == pytest.approx(expected)
    assert (
        0
        < point.account.downtime.measured[0]
        == pytest.approx(point.measures["downtime_failover.web"].measured)
    )


@pytest.mark.parametrize(("cost", "verdict"), [(0, "agrees"), (0.05, "agrees"), (0.15, "differs")])
def test_a_promise_of_no_outage_is_allowed_one_probe(cost, verdict):
    assert made_up(service(failover="0 s"), lambda *_: cost)[0].verdict == verdict


def test_an_open_verdict_names_a_promise_that_the_drills_would_support():
    def cost(order, rng):
        return rng.gamma(8, 0.4 / 8)

    point, _ = made_up(service(), cost, cycles=40)
    assert point.verdict == "inconclusive"
    promise = f"{point.account.promises['web']} s"
    assert made_up(service(failover=promise), cost, cycles=40)[0].verdict == "agrees"


def test_a_hang_is_a_violation_at_full_coverage_and_costs_the_repair():
    point, [violation] = made_up(service(), lambda order, _: None if order.fail == "b" else 0.1)
    assert (point.verdict, point.stopped, violation.rule) == ("differs", "violation", "hang")
    assert violation.message.startswith(
        "losing b alone takes the service down, though the model has a spare for it: 6.1 h a year"
    )
    assert point.measures["unavailability"].measured * YEAR == pytest.approx(6.1 * 3600, rel=0.01)


def test_hangs_within_the_coverage_pass_and_a_member_that_always_hangs_does_not():
    scenario = service(coverage="80%")
    points = [
        made_up(scenario, lambda _, rng: None if rng.random() < 0.1 else 0.1, seed, cycles=30)[0]
        for seed in range(10)
    ]
    assert sum(each.hang for point in points for each in point.drills) > 10
    assert {point.verdict for point in points} == {"agrees"}
    point, violations = made_up(scenario, lambda order, _: None if order.fail == "b" else 0.1)
    assert (point.verdict, violations) == ("differs", [])
    assert [each.repeat for each in point.drills if each.hang][:3] == [False, False, True]
    assert point.notes[0].startswith("losing b alone")


def test_hangs_that_are_too_many_over_a_tier_differ():
    def cost(order, rng):
        return None if not order.repeat and rng.random() < 0.5 else 0.1

    point, _ = made_up(service(coverage="95%"), cost, cycles=40)
    assert (point.verdict, "its coverage allows 5.00%" in point.notes[0]) == ("differs", True)


def test_each_kind_of_drill_is_done_as_often_as_it_should_be():
    shared = {
        "rack": {"takes": ["a", "b"], "mttf": "5 y", "repair": "8 h"},
        "site": {"takes": list("abcd"), "mttf": "50 y", "repair": "8 h"},
        "zone": {"takes": ["c"], "mttf": "50 y", "repair": "8 h", "drill": False},
    }
    point, _ = made_up(service("abcd", shared, need=2), lambda *_: 0.05)
    kinds = Counter(each.kind for each in point.drills)
    assert (point.verdict, kinds["shared"], kinds["pair"], kinds["blackout"]) == ("agrees", 3, 6, 2)
    assert len({(each.fail, each.fault) for each in point.drills if each.kind == "single"}) == 8
    many = made_up(service("abcdefghijkl", need=2), lambda *_: 0, cycles=1)[0]
    assert sum(each.kind == "pair" for each in many.drills) == 50


def test_a_shared_cause_that_hangs_is_named_with_its_cost():
    scenario = service("abc", {"rack": {"takes": ["a", "b"], "mttf": "2 y", "repair": "8 h"}})
    _, [violation] = made_up(scenario, lambda order, _: None if order.kind == "shared" else 0.1)
    assert violation.message.startswith("losing rack takes the service down")
    assert "4 h a year" in violation.message


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("format-1-drills", "Agrees: the system"),
        ("format-1-drills-account", "0 of 1,578 acknowledged"),
    ],
)
def test_a_stored_folder_of_drills_opens(folder, words):
    shutil.copytree(ROOT / "tests/stored" / folder, "out")
    assert words in cli("resume", "out").stdout
    page = Path("out/report.html").read_text()
    assert (words in page, page.count('<rect class="served"')) == (True, drill_records("out"))


def test_one_costly_follower_among_four_seldom_goes_unseen():
    scenario = service("abcde", need=4, serving="one", failover="3 s")

    def cost(drill, rng):
        return 20 if drill.fail != "a" and rng.random() < 0.25 else 2 * (drill.fail == "a")

    points = [made_up(scenario, cost, seed, most=60, leader=True)[0] for seed in range(30)]
    assert sum(point.verdict == "agrees" for point in points) <= 3
