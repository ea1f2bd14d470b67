import json

import pytest

import loopbed
from support import CASES, cli


def solved(name, key, target, **keys):
    return loopbed.solve(loopbed.load(name, **keys), key, target).points[0]


def test_the_papers_conclusion():
    done = cli("solve", "loop-tables", "--for=delay", "--target=mttf=10y", "--json")
    points = json.loads(done.stdout)["points"]
    assert all(point["reached"] for point in points)
    delay = {point["params"]["topology"]: point["solution"] for point in points}
    assert delay["bypass"] / delay["single"] == pytest.approx(4 / 3, rel=1e-3)
    assert delay["two-way"] / delay["single"] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "key", "measure", "written", "value"),
    [
        ("loop-networks", "lifetime", "availability", "99.999%", 0.99999),
        ("loop-networks", "backup_mttf", "failure_rate", "0.5/y", 0.5 / 31557600),
        ("loop-networks", "acceptance", "unavailability", "1e-3", 1e-3),
        ("loop-networks", "lifetime.shape", "mttf", "300 d", 300 * 86400),
        ("millisecond-links", "delay", "unavailability", "1e-18", 1e-18),
        ("watchdog", "watchdog_cost", "cost_gain", "0", 0),
        ("debugging", "at", "fixed_probability", "0.99", 0.99),
        ("inspection", "interval", "cost", "146.9", 146.9),
    ],
)
def test_the_solution_meets_the_target(name, key, measure, written, value):
    point = solved(name, key, f"{measure}={written}")
    assert point.reached
    assert point.measures[measure].predicted == pytest.approx(
        value, rel=1e-6, abs=1e-9 * (not value)
    )


def test_a_whole_number_lands_on_the_good_side():
    point = solved("reset", "max_resets", "interruptions=0.01")
    assert (point.solution, point.reached) == (7, True)


def test_odd_and_even_loops_with_a_bypass_zigzag():
    def point(nodes):
        return loopbed.predict(loopbed.load(scenario, nodes=nodes)).points[0]

    scenario = CASES["stated-bypass"]["scenario"] | {"acceptance": 0.9, "backup_mttf": "never"}
    down = {n: point(n).measures["unavailability"].predicted for n in (7, 8, 9, 10)}
    assert down[7] < down[9] < down[8] < down[10]
    found = solved(scenario, "nodes", f"unavailability={down[9] * 1.001}", nodes=8)
    assert (found.solution, found.reached) == (9, True)
    assert point(8).sensitivities["unavailability"]["nodes"] > 0


def test_an_unreachable_target_gets_the_best_there_is():
    point = solved("loop-networks", "delay", "unavailability=1e-5")
    assert (point.solution, point.reached) == (0, False)
    assert "no value meets" in point.notes[0]
    assert point.notes[0].endswith("unavailability stays above it")
    point = solved("inspection", "interval", "cost=1")
    assert point.solution == pytest.approx(point.measures["cheapest_interval"].predicted, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "target", "words"),
    [
        ("topology", "mttf=1y", "no numeric key"),
        ("delay", "mtf=1y", "'mttf'"),
        ("delay", "mttf=5", "needs a unit"),
    ],
)
def test_bad_requests(key, target, words):
    with pytest.raises(loopbed.InputError, match=words):
        solved("loop-networks", key, target)


def test_sensitivities_are_the_powers_in_the_formula():
    # Unavailability is (d / mean)² here, to first order.
    slopes = loopbed.predict("millisecond-links").points[0].sensitivities["unavailability"]
    assert (slopes["delay"], slopes["lifetime.mean"]) == pytest.approx((2, -2), abs=1e-3)
    assert slopes["repair_both"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("nodes", "slope"), [(4, -3), (8, -3), (3, None)])
def test_a_sensitivity_at_certainty_is_right_or_left_out(nodes, slope):
    keys = {"nodes": nodes, "delay": "1 us", "lifetime.mean": "1e9 h"}
    [point] = loopbed.predict(loopbed.load("millisecond-links", **keys)).points
    found = point.sensitivities["unavailability"].get("acceptance")
    assert found == (slope and pytest.approx(slope, rel=0.01))


def test_an_availability_is_spoken_of_by_its_complement():
    # The downtime of a watchdog's cycle is the runaway time.
    assert "unavailability by: coverage -6.6%, runaway_time.mean +1%" in " ".join(
        cli("predict", "watchdog").stdout.split()
    )
    [point] = loopbed.run("debugging", on="sim", seed=1, cycles=2000).points
    assert point.notes[-1].startswith("point_unavailability is ")
