import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import loopbed
from loopbed_core.models.loop.script import ON_NODES
from support import BROKEN, CASES, WRONG, cli, scripts

BASE = {"model": "loop", "topology": "two-way", "delay": "5 min", "until": "12 h"}
BASE |= {"repair_one": "3 h", "repair_both": "6 h", "acceptance": "state"}


def scenario(script, **keys):
    steps = [{"at": f"{at} min", action: whom} for at, action, whom in script]
    return BASE | {"script": steps} | keys


def play(*script, **keys):
    result = loopbed.run(scenario(script, **keys), on="sim", seed=1)
    assert result.violations == []
    return result.points[0].timeline


def states(timeline, node=1):
    own = [moment for moment in timeline if (moment.kind, moment.node) == ("state", node)]
    return ", ".join(f"{moment.at / 60:g} {moment.text.split()[3]}" for moment in own)


@pytest.mark.parametrize("name", scripts())
def test_built_in_scripts_pass(name):
    point = loopbed.run(name, on="sim").points[0]
    assert point.verdict == "agrees"
    assert len(point.expectations) >= 3


def test_every_action_gives_the_same_timeline_over_the_broker():
    every = [(40 * i, do, 1 + i // 2 % 4) for i, do in enumerate(ON_NODES)]
    every += [(100, "cut", [1, 2]), (300, "heal", [2, 1])]
    sweep = {"script": [scenario(every)["script"]], "topology": ["single", "two-way"]}
    noisy = BASE | {"lifetime": {"dist": "exponential", "mean": "3 h"}, "sweep": sweep}
    local, sim = (loopbed.run(noisy, on=on, seed=2) for on in ("local", "sim"))
    assert (local.verdict, local.points) == ("agrees", sim.points)


@pytest.mark.verify
@pytest.mark.parametrize("clock", ["virtual", "real"])
@pytest.mark.parametrize("name", scripts())
def test_built_in_scripts_pass_on_local(name, clock):
    assert loopbed.run(name, clock=clock).verdict == "agrees"


def test_a_failure_comes_before_an_answer_at_the_same_instant():
    assert states(play((0, "fail", 1), (10, "fail", 1))) == (
        "0 asking, 10 dark, 10 covered-both, 370 healthy"
    )


def test_a_failure_with_no_processor_running_does_nothing_and_says_so():
    timeline = play((0, "fail", 1), (60, "fail", 1), (70, "restart", 1))
    assert states(timeline) == "0 asking, 10 covered, 190 healthy"
    idle = [moment.at / 60 for moment in timeline if "nothing happens" in moment.text]
    assert idle == [60, 70]


def test_trouble_aborts():
    timeline = play((0, "fail", 1), (60, "trouble", 2))
    assert states(timeline) == "0 asking, 10 covered, 65 dropped, 190 healthy"


def test_a_message_on_a_cut_link_vanishes_even_if_it_heals_in_time():
    timeline = play((0, "fail", 1), (1, "cut", [2, 1]), (2, "heal", [1, 2]))
    assert states(timeline) == "0 asking, 40 refused, 220 healthy"


def test_a_pause_keeps_the_state_and_what_was_due_happens_on_resuming():
    script = (0, "isolate", 1), (10, "fail", 1), (20, "pause", 1), (300, "resume", 1)
    assert states(play(*script)) == "10 asking, 10 refused, 20 offline, 300 refused, 300 healthy"
    script = (0, "pause", 1), (10, "fail", 1), (20, "resume", 1)
    assert states(play(*script)) == "0 offline, 20 healthy, 20 asking, 30 covered, 210 healthy"


def test_a_crash_loses_the_state_and_frees_the_helper():
    timeline = play((0, "fail", 1), (20, "crash", 1), (30, "restart", 1), (40, "fail", 1))
    assert states(timeline) == (
        "0 asking, 10 covered, 20 offline, 30 healthy, 40 asking, 50 covered, 230 healthy"
    )


def test_an_accept_from_a_helper_that_has_since_crashed_covers_nobody():
    script = (0, "busy", 2), (0, "fail", 1), (17, "crash", 3), (18, "restart", 3)
    assert states(play(*script)) == "0 asking, 20 covered, 20 dropped, 200 healthy"


STEPS = st.one_of(
    st.tuples(st.integers(0, 120), st.sampled_from([*ON_NODES, "fail"]), st.integers(1, 4)),
    st.tuples(
        st.integers(0, 120), st.sampled_from(["cut", "heal"]), st.sampled_from([[1, 2], [4, 3]])
    ),
)


@settings(max_examples=200)
@given(
    st.lists(STEPS, max_size=30),
    st.sampled_from(["single", "bypass", "two-way"]),
    st.sampled_from(["state", 0.6]),
)
def test_no_script_makes_our_node_break_an_invariant(script, topology, acceptance):
    keys = {"repair_one": "20 min", "lifetime": {"dist": "exponential", "mean": "2 h"}}
    assert play(*script, topology=topology, acceptance=acceptance, until="4 h", **keys)


def test_an_unmet_expectation_shows_what_happened_instead():
    done = cli("run", "double-failure", "--on=sim", f"--machine={WRONG}:Late", "--no-report")
    assert done.returncode == 1
    assert (
        "node 1 was dark (since 1 h 6 min), not covered-both, which it became at 1 h 15"
        in done.stdout
    )
    assert "was down for 9 min, not 4 min" in done.stdout


def test_a_timeout_that_the_script_did_not_cause_is_a_violation():
    result = loopbed.run("all-busy", on="sim", machine=f"{WRONG}:Drops")
    assert [violation.rule for violation in result.violations] == ["timeout"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"script": [{"at": "1 h", "fial": 1}]}, r"script\[0\].fial: .*did you mean 'fail'"),
        ({"script": [{"at": "1 h", "fail": 5}]}, "there is no node 5"),
        ({"script": [{"at": "1 h", "fail": 1, "crash": 2}]}, "exactly one action"),
        ({"script": [{"at": "2 d", "fail": 1}]}, "later than 'until'"),
        ({"script": [{"at": "1 h", "cut": [1, 3]}]}, "no link joins nodes 1 and 3"),
        ({"expect": [{"node": 1, "state": "coverd"}]}, "did you mean 'covered'"),
    ],
)
def test_bad_scripts(keys, words):
    with pytest.raises(loopbed.InputError, match=words):
        loopbed.load(BASE | keys)


def test_state_acceptance_is_approximate_and_says_how_far_off():
    paper = CASES["stated-5min-single"]["scenario"] | {"acceptance": "state"}
    point = loopbed.predict(paper).points[0]
    assert point.measures["unavailability"].predicted == pytest.approx(8.840e-5, rel=1e-4)
    assert "backup_mttf is ignored" in point.notes[1]
    coupled = loopbed.load("loop-coupled", topology={"links": [[2, 1]]})
    result = loopbed.run(coupled, on="sim", seed=1, cycles=6000)
    assert (result.verdict, result.exit_code) == ("approximate", 0)
    assert "independently; the measured values depart from it: unavail" in result.points[0].notes[1]
    stuck = loopbed.run(coupled, on="sim", seed=1, machine=f"{BROKEN}:Sulks")
    assert stuck.violations[0].rule == "progress"
