"""Each checker on histories alone. No process is started."""

import tracemalloc
from functools import cache
from types import SimpleNamespace

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drilling import judged
from histories import EVERY, Story, sound_plans
from loopbed_core.drills import Reach
from loopbed_drills import history as h
from loopbed_drills.checkers.replay import evidence_of
from loopbed_drills.checkers.verdict import findings
from loopbed_drills.running.reader import Reader

CHECKERS = {"outage", "hangs", "return", "lost writes", "duplicates", "staleness"}
CHECKERS |= {"two leaders", "probe"}

plans_of = cache(sound_plans)


def told(flaws, seed=0, **keys):
    """`flaws` gives the flaw of each drill from its plan and its index."""
    plans, spec, own = sound_plans(seed, **keys) if keys else plans_of(seed)
    story = Story(seed)
    for index, plan in enumerate(plans):
        story.drill(plan, flaws(plan, index) or "")
    return story, spec, own


def found(story, spec, own):
    return findings(evidence_of(story.records, spec, own))


def not_agreeing(history):
    return {each.checker: each.verdict for each in found(*history) if each.verdict != "agrees"}


def in_singles(flaw):
    return lambda plan, _: plan.need.kind == "single" and flaw


@pytest.mark.parametrize("seed", range(4))
def test_every_checker_agrees_with_a_sound_history_read_back_from_json(seed):
    story, spec, own = told(lambda *_: "", seed)
    lines = msgspec.json.Encoder().encode_lines(story.records)
    story.records = msgspec.json.Decoder(h.Record).decode_lines(lines)
    assert {(each.checker, each.verdict) for each in found(story, spec, own)} == {
        (checker, "agrees") for checker in CHECKERS
    }


#: By a flaw in one drill: what must be found. Where a member is missing, nothing can be read.
ONCE = {
    "hang": {"hangs": "differs"},
    "ended": {"return": "differs", "lost writes": "inconclusive"},
    "verify": {"return": "differs"},
    "lost": {"lost writes": "differs"},
    "unreplicated": {"lost writes": "differs"},
    "unreadable": {"lost writes": "inconclusive"},
    "twice": {"duplicates": "differs"},
    "stale": {"staleness": "differs"},
    "two leaders": {"two leaders": "differs"},
    "a little stale": {},
    "briefly two leaders": {},
}


@pytest.mark.parametrize("flaw", ONCE)
@settings(max_examples=6)
@given(seed=st.integers(0, 3), data=st.data())
def test_a_flaw_in_one_drill_is_found_by_its_checker_and_no_other(flaw, seed, data):
    singles = [n for n, plan in enumerate(plans_of(seed)[0]) if plan.need.kind == "single"]
    place = data.draw(st.sampled_from(singles))
    history = told(lambda _, index: index == place and flaw, seed)
    assert not_agreeing(history) == ONCE[flaw]
    assert found(*history)[0].drill == (place + 1 if ONCE[flaw] else None)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("flaws", "expected", "words"),
    [
        (in_singles("slow"), {"outage": "differs"}, "the failover of web takes 4 s"),
        (in_singles("recurring"), {"outage": "differs"}, "of requests go on failing"),
        (lambda *_: "blind", {"probe": "inconclusive"}, "the probe does not depend on web"),
    ],
)
def test_a_flaw_in_all_drills_is_found_by_its_checker_and_no_other(flaws, expected, words, seed):
    history = told(flaws, seed)
    assert (not_agreeing(history), words in found(*history)[0].message) == (expected, True)


def test_a_member_that_runs_but_is_not_back_proves_nothing():
    history = told(lambda _, index: index == 3 and "not back")
    assert set(not_agreeing(history).values()) == {"inconclusive"}
    assert "within the `patience` of 6 s" in found(*history)[0].message


def test_outages_that_recur_in_one_drill_alone_wait_for_a_second():
    history = told(lambda _, index: index == 1 and "recurring")
    assert not_agreeing(history) == {"outage": "inconclusive"}
    assert "drills were not made: leader by kill" in found(*history)[0].message


@pytest.mark.parametrize(
    ("promises", "flaw", "measure", "least"),
    [
        ({"data_loss": "100 ms"}, "lost", "data_loss.web", EVERY),
        ({"staleness": "unknown"}, "stale", "staleness.web", 1.5),
        ({"two_leaders": "any"}, "two leaders", "two_leaders.web", 1.5),
        ({"duplicates": "any"}, "twice", "data_loss.web", 0),
    ],
)
def test_what_the_scenario_allows_agrees_and_is_measured(promises, flaw, measure, least):
    story, spec, own = told(in_singles(flaw), promises=promises)
    point, _ = judged(evidence_of(story.records, spec, own))
    assert point.verdict == "agrees"
    assert least <= point.measures[measure].measured <= 1.4 * least


def test_at_no_staleness_every_read_shows_every_write_and_a_lost_one_is_not_stale():
    strict = {"promises": {"staleness": "0 s"}}
    assert not_agreeing(told(lambda *_: "", **strict)) == {}
    assert not_agreeing(told(in_singles("a little stale"), **strict)) == {"staleness": "differs"}
    assert not_agreeing(told(in_singles("lost"), **strict)) == {"lost writes": "differs"}


def test_a_stale_read_counts_in_quiet_times_too():
    story, spec, own = told(lambda *_: "")
    story.hidden = {story.last_write()}
    story.serve(2)
    story.hidden = set()
    story.read()
    assert "a read in quiet times lacked" in found(story, spec, own)[0].message


@pytest.mark.parametrize(
    ("promises", "verdict"), [({}, "agrees"), ({"duplicates": "none"}, "inconclusive")]
)
def test_a_read_that_always_gives_numbers_twice_shows_no_duplicates(promises, verdict):
    story, spec, own = told(lambda *_: "", promises=promises)
    twice = (
        msgspec.structs.replace(each, repeated=each.numbers) if isinstance(each, h.Read) else each
        for each in story.records
    )
    point, _ = judged(evidence_of(twice, spec, own))
    assert point.verdict == verdict
    assert any(each.startswith("duplicates, since reads") for each in point.account.unchecked)


@pytest.mark.parametrize(("reads", "verdict"), [(True, "agrees"), (False, "inconclusive")])
def test_a_leader_that_is_cut_off_is_judged_by_its_writes(reads, verdict):
    story, spec, own = told(lambda *_: "", reads=reads, partial_faults=["partition"])
    reach = Reach(["a", "b"], [("a", "b"), ("b", "a")])
    story.add(h.Fault, "single", "a", "partition", ["a"], "leader", reach=reach)
    story.serve(5, "ab")
    story.add(h.Mend)
    story.serve(0.5, "ab")
    story.audit()
    story.add(h.End)
    verdicts = {each.checker: each.verdict for each in found(story, spec, own)}
    assert verdicts["two leaders"] == verdict


@pytest.mark.parametrize(("seconds", "expected"), [(1.2, {}), (3, {"outage": "inconclusive"})])
@pytest.mark.parametrize("resumed", [False, True])
def test_a_drill_that_was_cut_off_in_a_long_outage_keeps_its_tier_open(seconds, expected, resumed):
    story, spec, own = told(lambda *_: "")
    cut = Story()
    cut.add(h.Fault, "single", "a", "kill", ["a"], "leader")
    cut.fail(seconds)
    story.records = cut.records + story.records if resumed else story.records + cut.records
    assert not_agreeing((story, spec, own)) == expected


def test_one_late_outage_is_the_cost_of_the_failover():
    story, spec, own = told(lambda *_: "")
    story.add(h.Fault, "single", "a", "kill", ["a"], "leader", hold=1.5, watch=6)
    story.serve(4)
    story.fail(0.5)
    story.serve(5)
    story.add(h.Mend)
    story.audit()
    story.add(h.End)
    drill = (evidence := evidence_of(story.records, spec, own)).drills[-1]
    assert (drill.outage, drill.delay, drill.held_failed, drill.recurring) == (0.5, 4, 0, 0)
    assert findings(evidence)[0].verdict == "agrees"


def test_a_store_with_no_spare_is_crashed_to_the_resolution():
    story, spec, own = told(lambda *_: "", members="a", rarest=0.1)
    point, _ = judged(evidence_of(story.records, spec, own))
    assert (point.verdict, point.cycles, point.resolution["web"] < 0.1) == ("agrees", 1 + 29, True)
    assert not_agreeing(told(lambda *_: "", members="a", cycles=3)) == {
        "lost writes": "inconclusive"
    }


@pytest.mark.parametrize("flaw", ["", "lost", "stale", "unreplicated"])
def test_reads_that_leave_out_what_has_not_changed_give_the_same_findings(flaw):
    story, spec, own = told(lambda _, index: index % 3 == 2 and flaw)
    whole, short = found(story, spec, own), []
    reader = Reader(SimpleNamespace(settings=own, note=short.append), None, None)
    for each in story.records:
        (reader._note if isinstance(each, h.Read) else short.append)(each)
    assert any(getattr(each, "same_below", None) for each in short)
    assert findings(evidence_of(short, spec, own)) == whole


def test_reads_are_not_kept():
    story, spec, own = told(lambda *_: "")

    def peak(reads):
        last = next(each for each in reversed(story.records) if isinstance(each, h.Read))
        more = (msgspec.structs.replace(last, numbers=last.numbers[:]) for _ in range(reads))
        tracemalloc.start()
        evidence_of((each for part in (story.records, more) for each in part), spec, own)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(2000) < 1.2 * peak(20)
