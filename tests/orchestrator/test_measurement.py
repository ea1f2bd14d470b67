"""Right nodes agree and wrong ones are caught, on the simulator."""

import pytest

import loopbed
from support import BROKEN, CASES, LOOP_CASES, STRESSED, WRONG

ROUGH = {"on": "sim", "seed": 1, "precision": "5%", "tolerance": "10%"}


def holds(measure, value, widths=2):
    return abs(measure.measured - value) <= widths * (measure.high - measure.low) / 2 + 1e-9 * value


@pytest.mark.parametrize("name", LOOP_CASES)
def test_reference_cases_agree(name):
    result = loopbed.run(CASES[name]["scenario"], **ROUGH)
    assert (result.verdict, result.points[0].stopped) == ("agrees", "precision")
    for measure, value in CASES[name]["expected"].items():
        assert holds(result.points[0].measures[measure], value), measure


@pytest.mark.parametrize(
    "keys",
    [
        {"nodes": 2},
        {"nodes": 3, "topology": "bypass", "acceptance": 0},
        {"nodes": 256, "delay": "1 s", "acceptance": 0.8},
        pytest.param(
            {"nodes": 256, "topology": "two-way", "delay": "1 min", "acceptance": 0.8},
            marks=pytest.mark.slow,
        ),
        {"lifetime": "10 h", "acceptance": 0.99},
        {"lifetime": {"dist": "lognormal", "sigma": 1, "median": "300000 y"}},  # past 2^63 us
        {"repair_one": 0, "repair_both": 0},
    ],
)
@pytest.mark.slow
def test_edges_agree(keys):
    assert loopbed.run(STRESSED | keys, **ROUGH | {"precision": "8%"}).verdict == "agrees"


@pytest.mark.parametrize("machine", ["Late", "IgnoresAborts", "Refuses", "Drops"])
def test_wrong_nodes_differ(machine):
    result = loopbed.run("loop-stressed", machine=f"{WRONG}:{machine}", **ROUGH)
    assert [point.verdict for point in result.points] == ["differs"] * 4
    assert result.exit_code == 1


def test_the_bias_measures_a_late_node_truly():
    # Three hops of 2 ms are what two hops of 3 ms would be.
    late = loopbed.predict(loopbed.load("millisecond-links", delay="3 ms")).points[0].measures
    result = loopbed.run("millisecond-links", on="sim", seed=1, machine=f"{WRONG}:Late")
    assert result.verdict == "differs"
    for name in ("unavailability", "failure_rate", "mttf", "reply_time"):
        assert holds(result.points[0].measures[name], late[name].predicted), name


@pytest.mark.parametrize(
    ("machine", "rule", "words"),
    [
        ("Raises", "machine", "RuntimeError: out of spares (broken_machines.py, line"),
        ("CoversItself", "truth", "no helper had accepted"),
        ("SkipsAsking", "truth", "claimed to be covered, but was down"),
        ("NeverDark", "truth", "claimed to be asking, but was down"),
        ("NeverRepaired", "truth", "a processor of its own ran"),
        ("Sulks", "progress", "stalled as dark"),
        ("Babbles", "truth", "'pondering', which is no state"),
        ("Scribbles", "machine", "a state or kind is not text"),
        ("Forgetful", "machine", "must return a list of effects"),
        ("Restless", "machine", "never come to rest"),
        ("Teleports", "machine", "has no link"),
    ],
)
def test_invariants(machine, rule, words):
    result = loopbed.run(STRESSED, machine=f"{BROKEN}:{machine}", **ROUGH)
    [violation] = result.violations
    assert (result.exit_code, result.points[0].stopped, violation.rule) == (1, "violation", rule)
    assert words in violation.message


def test_a_difference_that_may_be_chance_says_so():
    def differing(seeds, cycles, **options):
        runs = (loopbed.run(STRESSED, on="sim", seed=s, cycles=cycles, **options) for s in seeds)
        return next(run.points[0] for run in runs if run.verdict == "differs")

    assert "by chance" in differing(range(200), 300, tolerance="1%").notes[-1]
    assert differing([1], 4000, machine=f"{WRONG}:IgnoresAborts").notes[1:] == []


def test_no_failure_seen_gives_bounds_and_no_false_zero():
    result = loopbed.run("millisecond-links", on="sim", seed=1, cycles=1000, sampling="plain")
    point = result.points[0]
    down, mttf = point.measures["unavailability"], point.measures["mttf"]
    assert (result.exit_code, point.cycles) == (3, 1008)
    assert (down.measured, down.low, mttf.measured, mttf.high) == (None, 0, None, None)
    assert down.high > down.predicted
    assert 0 < mttf.low < mttf.predicted
    assert "--sampling auto" in point.notes[1]


def test_only_a_value_that_never_varied_has_no_width():
    measures = loopbed.run(STRESSED, **ROUGH).points[0].measures
    assert [name for name, each in measures.items() if each.low == each.high] == ["reply_time"]


def test_the_budget_ends_a_point():
    result = loopbed.run(STRESSED, on="sim", precision="0.01%", tolerance="0.01%", budget="0.5 s")
    assert result.points[0].stopped == "budget"


def test_the_seed_decides_the_result():
    one, same, other = (loopbed.run(STRESSED, on="sim", seed=s, cycles=500) for s in (1, 1, 2))
    assert one.points == same.points != other.points


@pytest.mark.parametrize("name", ["stated-single", "stressed-two-way"])
def test_shares_of_time_are_measured_but_not_judged(name):
    measures = (
        loopbed.run(CASES[name]["scenario"], on="sim", seed=1, cycles=30_000).points[0].measures
    )
    shares = {key: each for key, each in measures.items() if key.startswith("share_")}
    assert len(shares) == 9
    assert sum(each.predicted for each in shares.values()) == pytest.approx(1)
    for key, each in shares.items():
        assert (each.verdict, holds(each, each.predicted)) == (None, True), key
    causes = [measures[f"downtime_{cause}"] for cause in ("dark", "dropped", "refused")]
    assert sum(each.measured for each in causes) == pytest.approx(
        measures["unavailability"].measured
    )
