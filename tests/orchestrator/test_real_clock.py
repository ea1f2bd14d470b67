import pytest

import loopbed
from support import STRESSED, run_json


def test_a_script_runs_by_the_nodes_own_timers():
    short = ["--set=script=[{at: 1 min, fail: 1}, {at: 7 min, fail: 1}]", "--set=until=14 min"]
    short += [
        "--set=expect=[{at: 9 min, node: 1, state: dark}, {node: 1, downtime: 4 min}]",
        "--speed=150",
    ]
    result = run_json("double-failure", "--clock=real", *short)
    point = result["points"][0]
    assert (point["lateness"]["messages"], point["lateness"]["speed"]) == (2, 150)
    covered = next(each["at"] for each in point["timeline"] if "covered" in each["text"])
    assert covered > 11 * 60  # stamped when it really happened


def test_an_impossible_speed_is_inconclusive_and_suggests_another():
    result = loopbed.run(STRESSED, clock="real", speed=1e9, seed=1)
    point = result.points[0]
    assert (result.exit_code, point.stopped, result.violations) == (3, "lateness", [])
    assert point.lateness["suggested_speed"] < 1e7
    assert "try --speed" in point.notes[-1]


def test_the_simulator_has_no_real_clock():
    with pytest.raises(loopbed.InputError, match="--on local"):
        loopbed.run(STRESSED, on="sim", clock="real")
