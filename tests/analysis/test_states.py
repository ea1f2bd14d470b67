"""The model `states`: its prediction, its measurement, and its messages."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import linalg, special

import loopbed
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_core.models.episode_wire import LOT
from loopbed_node.effects import Await
from loopbed_node.models.episodes.states import StatesMachine
from support import ROOT, cli, run_json

REFERENCE = {c["name"]: c for c in json.loads((ROOT / "tests/reference/states.json").read_text())}
OF_MISSION = "unreliability", "point_unavailability"
HOUR = 3600


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def diagram(events, states, down="down", **more):
    return {"model": "states", "events": events, "states": states, "down": down} | more


def predicted(scenario):
    return dict(predict_point("states", loopbed.load(scenario).points[0].spec).values)


def assert_close(found, expected, precision=1e-6):
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, 1e-3 if name in OF_MISSION else precision, 0), (
            name
        )


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_values_are_predicted(name):
    assert_close(predicted(REFERENCE[name]["scenario"]), REFERENCE[name]["expected"])


@pytest.mark.verify
@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "stiff"])
def test_the_reference_values_are_measured(name):
    on_sim, brokered = (
        loopbed.run(REFERENCE[name]["scenario"], on=on, seed=1) for on in ("sim", "local")
    )
    print(name, on_sim.timing, brokered.timing, on_sim.points[0].cycles)
    assert (on_sim.verdict, on_sim.points) == ("agrees", brokered.points)
    for measure, value in REFERENCE[name]["expected"].items():
        assert on_sim.points[0].measures[measure].measured == pytest.approx(value, 0.05)


def test_the_broker_gives_the_points_of_the_simulator():
    scenario = REFERENCE["voting"]["scenario"]
    on_sim, brokered = (
        loopbed.run(scenario, on=on, seed=1, cycles=6000) for on in ("sim", "local")
    )
    assert (on_sim.points, on_sim.points[0].cycles) == (brokered.points, 6000)


def test_the_watchdog_as_a_diagram_has_the_mttf_of_its_own_formula():
    for mean in "1 s", "200 h":
        own = loopbed.predict(loopbed.load("watchdog", detection_time=mean)).points[0].measures
        found = predicted(loopbed.load("watchdog-states", **{"events.detect": mean}))
        assert found.keys() == {"mttf", *OF_MISSION}
        assert found["mttf"] == pytest.approx(own["mttf"].predicted, 1e-9)


@pytest.mark.parametrize("rate", [1e-1, 1e-7])
@pytest.mark.parametrize("as_sum", [False, True])
def test_a_clock_that_runs_on_gives_what_its_phases_do(rate, as_sum):
    """A repair of two exponential halves, as one clock and as a Markov chain. It is stiff too."""
    half, fail = exponential("30 min"), exponential(f"{1 / rate} h")
    whole = {"sum": [half, half]} if as_sum else {"dist": "gamma", "shape": 2, "mean": "1 h"}
    states = {"3": {"3*fail": "2"}, "2": {"2*fail": "1", "mend": "3"}}
    states |= {"1": {"fail": "0", "mend": "2"}, "0": {"mend": "1"}}
    phased = {"3": states["3"]}
    for n in 2, 1, 0:
        for phase, after in ("", f"{n}+"), ("+", f"{n + 1}"):
            phased[f"{n}{phase}"] = {"mend": after} | (
                {f"{n}*fail": f"{n - 1}{phase}"} if n else {}
            )
    mission = f"{2 / rate} h"
    exact = predicted(diagram({"fail": fail, "mend": half}, phased, ["0", "0+"], mission=mission))
    assert_close(
        predicted(diagram({"fail": fail, "mend": whole}, states, "0", mission=mission)), exact
    )
    assert exact["unavailability"] < 1e-20 or rate > 1e-3


def test_a_jump_at_the_end_of_the_mission_counts():
    events = {"crash": exponential("10 d"), "timer": "15 d", "restart": "6 h"}
    states = {"up": {"crash": "down", "timer": "down"}, "down": {"restart": "up"}}
    at = predicted(diagram(events, states, mission="15 d"))
    before = predicted(diagram(events, states, mission="14.99 d"))
    assert (at["unreliability"], before["unreliability"]) == pytest.approx(
        (1, -math.expm1(-1.499)), 1e-3
    )
    jump = at["point_unavailability"] - before["point_unavailability"]
    assert jump == pytest.approx(math.exp(-1.5), 2e-3)


@pytest.mark.parametrize(
    ("timer", "days"), [(24, 3652.5), (23.7771, 30), (23.7771, 120), (23.7771, 3000), (0.01, 3000)]
)
def test_a_timer_that_never_stops_keeps_its_phase_or_gives_no_figure(timer, days):
    events = {"fail": exponential("1000 h"), "look": f"{timer} h"}
    states = {"up": {"fail": "down", "look": "up"}, "down": {"look": "up"}}
    [point] = loopbed.predict(diagram(events, states, mission=f"{days} d")).points
    found = point.measures["point_unavailability"].predicted
    if timer < 1:
        assert (found, "too sharply" in point.notes[0]) == (None, True)
    else:
        assert found == pytest.approx(-math.expm1(-(days * 24 % timer) / 1000), 1e-3)


def test_a_value_that_was_seen_again_and_again_is_a_jump_too():
    life = {"dist": "empirical", "values": [1, 2, 2, 2, 5], "unit": "h"}
    scenario = diagram({"fail": life}, {"up": {"fail": "down"}, "down": None}, mission="2 h")
    assert_close(predicted(scenario), {"unreliability": 0.75})


@pytest.mark.parametrize(
    "life",
    [
        {"dist": "gamma", "shape": 0.05, "mean": "3 h"},
        {"dist": "gamma", "shape": 9000, "mean": "3 h"},
        {"dist": "weibull", "shape": 0.2, "mean": "3 h"},
        {"dist": "weibull", "shape": 150, "mean": "3 h"},
        {"dist": "lognormal", "sigma": 5, "mean": "3 h"},
        {"dist": "empirical", "values": [0, 0, 1, 2, 2, 2, 9], "unit": "h"},
        {"dist": "empirical", "values": [n * n % 97 / 9 for n in range(500)], "unit": "h"},
        {"sum": ["1 h", exponential("1 s"), {"dist": "lognormal", "sigma": 1, "mean": "3 h"}]},
    ],
)
def test_every_kind_of_distribution_races_an_exponential_clock(life):
    states = {"up": {"life": "down", "swap": "up"}, "down": {"mend": "up"}}
    scenario = diagram({"life": life, "swap": exponential("2 h"), "mend": "1 h"}, states)
    hit = loopbed.load(scenario).points[0].spec.events["life"].hit(1 / (2 * HOUR))
    assert_close(predicted(scenario), {"mttf": 2 * HOUR * hit / (1 - hit)}, 2e-6)


def test_a_large_chain_is_solved_as_by_plain_linear_algebra():
    rng, size = np.random.default_rng(1), 150
    events = {name: exponential(f"{mean} h") for name, mean in zip("abc", (1, 2, 5), strict=True)}
    after = {"a": np.roll(np.arange(size), -1)} | {e: rng.integers(size, size=size) for e in "bc"}
    states = {n: {e: int(after[e][n]) for e in events} for n in range(size)}
    rates = np.zeros((size, size))
    for event, rate in zip("abc", (1, 0.5, 0.2), strict=True):
        np.add.at(rates, (np.arange(size), after[event]), rate / HOUR)
    rates -= np.diag(rates.sum(axis=1))
    [shares] = linalg.null_space(rates.T).T
    expected = {
        "unavailability": shares[-1] / shares.sum(),
        "mttf": linalg.solve(-rates[:-1, :-1], np.ones(size - 1))[0],
        "point_unavailability": linalg.expm(rates * 9 * HOUR)[0, -1],
    }
    assert_close(predicted(diagram(events, states, size - 1, mission="9 h")), expected)


_EVENTS = {
    "quick": exponential("1 h"),
    "slow": exponential("4 h"),
    "timer": "1.7 h",
    "wear": {"dist": "weibull", "shape": 2, "mean": "2.5 h"},
    "task": {"sum": ["20 min", {"dist": "empirical", "values": [0, 1, 3], "unit": "h"}]},
}
_STATE = st.sampled_from("abcd")
_TARGET = _STATE | st.lists(_STATE, min_size=2, max_size=2, unique=True).map(
    lambda two: dict(zip(two, ("70%", "30%"), strict=True))
)
_MOVES = st.dictionaries(st.sampled_from(["2*quick", *list(_EVENTS)[1:]]), _TARGET, max_size=3)


@settings(max_examples=25)
@given(st.lists(_MOVES, min_size=4, max_size=4), st.sampled_from(["d", ["c", "d"], "b", "a"]))
def test_prediction_and_measurement_agree_on_random_diagrams(moves, down):
    for state, own in zip("bcd", moves, strict=False):  # so that all can be reached
        own[next(iter(own), "slow")] = state
    scenario = diagram(_EVENTS, dict(zip("abcd", moves, strict=True)), down, mission="5 h")
    assume(not any(loopbed.load(scenario).points[0].spec.diagram.overlaps()))
    result = loopbed.run(scenario, on="sim", workers=1, seed=1, cycles=2000)
    assert result.violations == []
    for name, each in result.points[0].measures.items():
        if each.measured is not None and name != "availability":
            assert (
                abs(each.measured - each.predicted) <= each.high - each.low + 1e-6 * each.predicted
            )


class Forgetful(StatesMachine):
    """Starts the repair anew in each state."""

    def enter(self, state):
        effects = super().enter(state)
        return [Await("repair"), *effects] if "repair" in self.listed else effects


class Unlucky(StatesMachine):
    def on_draw(self, name, drawn):
        return super().on_draw(LOT, drawn * 1.1)


@pytest.mark.parametrize(("name", "machine"), [("standby", Forgetful), ("voting", Unlucky)])
def test_a_wrong_machine_differs(name, machine):
    options = {"on": "sim", "workers": 1, "seed": 1, "cycles": 20_000}
    assert loopbed.run(REFERENCE[name]["scenario"], machine=machine, **options).verdict == "differs"


_OVERLAPPING = """model: states
events: {fail: 9 h, mend: 1 h, other: {dist: weibull, shape: 2, mean: 7 h}}
states:
  up: {fail: down, other: up}
  down: {mend: up, other: down}
down: [down]
"""


def test_clocks_that_overlap_are_named_and_still_measured():
    """Each of two parts is up 3 h on average, and down 1 h, whatever the other does."""
    life, mend = (
        {"dist": "weibull", "shape": 2, "mean": "3 h"},
        {"dist": "gamma", "shape": 3, "mean": "1 h"},
    )
    events = {"fail1": life, "fail2": life, "mend1": mend, "mend2": mend}
    states = {
        "11": {"fail1": "01", "fail2": "10"},
        "01": {"mend1": "11", "fail2": "00"},
        "10": {"fail1": "00", "mend2": "11"},
        "00": {"mend1": "10", "mend2": "01"},
    }
    result = loopbed.run(diagram(events, states, "00"), on="sim", workers=1, seed=1, cycles=400)
    found = result.points[0].measures["unavailability"]
    assert (result.exit_code, found.predicted, found.measured) == (
        3,
        None,
        pytest.approx(1 / 16, 0.05),
    )
    assert "'fail2' and 'fail1' overlap" in result.points[0].notes[0]


def test_the_long_run_waits_until_the_start_is_forgotten():
    """Two parts age side by side. Repairs get slow for good, after about 60 lives."""
    means = {"f1": 4, "f2": 4, "r1": 1, "r2": 1, "slow": 4}
    events = {n: {"dist": "weibull", "shape": 2, "mean": f"{mean} h"} for n, mean in means.items()}
    states = {
        "11": {"f1": "01", "f2": "10"},
        "01": {"r1": "11", "f2": "00"},
        "10": {"f1": "00", "r2": "11"},
        "00": {"r1": {"10": "92%", "+10": "8%"}, "r2": "01"},
        "+11": {"f1": "+01", "f2": "+10"},
        "+01": {"slow": "+11", "f2": "+00"},
        "+10": {"f1": "+00", "r2": "+11"},
        "+00": {"slow": "+10", "r2": "+01"},
    }
    scenario = diagram(events, states, ["00", "+00"])
    [point] = loopbed.run(scenario, on="sim", workers=1, seed=1, cycles=20).points
    assert point.measures["unavailability"].measured == pytest.approx(1 / 2 * 1 / 5, 0.05)


@pytest.mark.parametrize(
    ("life", "hours"),
    [
        ({"dist": "gamma", "shape": 0.02}, 2 - 2 * special.poch(1.02, -0.5) / math.sqrt(math.pi)),
        ({"dist": "weibull", "shape": 0.05}, 2 * 2**-20),
        ({"dist": "lognormal", "sigma": 10}, 4 * special.ndtr(-10 / math.sqrt(2))),
    ],
)
def test_clocks_that_race_within_a_microsecond_are_predicted_and_not_run(life, hours):
    events = dict.fromkeys(["fail", "swap"], life | {"mean": "1 h"}) | {"mend": "1 h"}
    scenario = diagram(events, {"up": {"fail": "down", "swap": "up"}, "down": {"mend": "up"}})
    assert_close(predicted(scenario), {"mttf": hours * HOUR})
    with pytest.raises(loopbed.InputError, match="too often end in the same microsecond"):
        loopbed.run(scenario, on="sim")


def on_and_off(fail, mend, **more):
    states = {"up": {fail[0]: "down"}, "down": {mend[0]: "up"}}
    return diagram(dict([fail, mend]), states, **more)


@pytest.mark.parametrize("name", ["unit_mttf", "mttf"])
def test_a_bare_mttf_is_the_mean_of_an_exponential(name):
    found = predicted(on_and_off((name, "100 h"), ("mend", "1 h"), mission="50 h"))
    assert found["unreliability"] == pytest.approx(-math.expm1(-0.5))


def test_events_may_be_called_as_the_keys_of_a_distribution():
    scenario = on_and_off(("mean", "9 h"), ("scale", "5 h"), sweep={"events.scale": ["1 h"]})
    assert predicted(scenario)["unavailability"] == pytest.approx(0.1)


def test_a_duration_that_replaces_a_distribution_is_noted():
    for keys in {"events.fail": "9 h"}, {"sweep": {"events.fail": ["9 h"]}}:
        assert "events.fail.mean keeps its shape" in loopbed.load("standby", **keys).notes[0]
    assert (
        loopbed.load("standby", **{"events.fail.mean": "9 h", "events.repair": "1 h"}).notes == ()
    )


_ENDING = on_and_off(("fail", "10 h"), ("mend", "2 h"), mission="24 h")
_RACING = diagram(
    {"fail": "10 h", "swap": "5 h", "mend": "1 h"},
    {"up": {"fail": "down", "swap": "up"}, "down": {"mend": "up"}},
    mission="97 h",
)


@pytest.mark.parametrize(
    ("scenario", "key", "name", "hours"),
    [
        (_RACING, "events.swap", "unavailability", 10),
        pytest.param(_ENDING, "events.fail", "unreliability", 24, marks=pytest.mark.verify),
    ],
)
def test_a_solution_at_a_jump_is_on_its_good_side(scenario, key, name, hours):
    [point] = loopbed.solve(scenario, key, f"{name}=5%").points
    assert (point.reached, point.measures[name].predicted) == (False, 0)
    assert point.solution == pytest.approx(hours * HOUR, 1e-3)
    assert point.notes[0].endswith("jumps past it there")


def test_constant_clocks_that_meet_in_a_run_end_it():
    states = {"up": {"long": "down", "short": "worn"}, "worn": {"long": "down", "short": "up"}}
    scenario = diagram({"long": "4 h", "short": "2 h"}, states | {"down": {"short": "up"}})
    result = loopbed.run(scenario, on="sim", workers=1)
    assert (result.exit_code, "end at the same instant" in result.points[0].notes[-1]) == (3, True)


def test_a_rare_long_outage_that_was_never_met_is_no_cause_to_differ():
    events = {"fail": exponential("9 h"), "mend": exponential("1 h"), "rebuild": "1000 y"}
    states = {"up": {"fail": {"down": "99.99999%", "lost": "0.00001%"}}, "down": {"mend": "up"}}
    scenario = diagram(events, states | {"lost": {"rebuild": "up"}}, ["down", "lost"])
    result = loopbed.run(scenario, on="sim", workers=1, seed=1, cycles=20_000)
    assert (result.exit_code, result.points[0].measures["unavailability"].high <= 1) == (3, True)
    assert "the state 'lost' is entered too seldom" in result.points[0].notes[0]


_GOOD = """model: states
events:
  fail: {dist: exponential, mean: 100 h}
  Mend it: 12 h
states:
  on: {2*fail: {no: 90%, 01: 10%}}
  no: {fail: 1, Mend it: on}
  1: {Mend it: start}
  01: {Mend it: end}
  start: {Mend it: end}
  end: {fail: on}
down: [1, 01]
"""


def test_a_tier_may_still_be_called_as_a_key_of_this_model():
    tiers = {name: {"MTTF": "1 y", "Repair": "1 h"} for name in ("events", "states", "down")}
    assert len(loopbed.load({"model": "service", "tiers": tiers}).points[0].spec.tiers) == 3


def test_names_are_kept_as_they_are_written_also_in_a_stored_run():
    Path("mine.yaml").write_text(_GOOD)
    run_json(
        "mine.yaml",
        "--on=sim",
        "--set=events.Mend it=6h",
        "--seed=1",
        "--precision=4%",
        "--tolerance=15%",
        "--out=run",
    )
    spec = loopbed.load("run/scenario.yaml").points[0].spec
    assert (list(spec.states), spec.diagram.down) == (
        ["on", "no", "1", "01", "start", "end"],
        {2, 3},
    )
    assert spec.events["Mend it"].mean == 6 * HOUR


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("no: {fail", "no: {fial", "line 7: states.no.fial: there is no event 'fial'; did you"),
        ("Mend it: start", "Mend it: strat", "line 8: states.1.Mend it: there is no state 'strat'"),
        ("Mend it: start", "Mend it: end", "line 10: states.start: cannot be reached"),
        ("10%", "5%", "line 6: states.on.2*fail: the shares add up to 95%"),
        ("90%, 01: 10%", "100%, 01: 0.01%", "the shares add up to 100.01%"),
        ("[1, 01]", "[]", "line 12: down: needs at least one state"),
        ("down: [1, 01]", "", "line 1: the key 'down' is missing"),
        ("[1, 01]", "[1, 001]", "line 12: down[1]: there is no state '001'"),
        ("1: {Mend it: start", "1: {2*Mend it: start", "line 8: states.1.2*Mend it: only an expon"),
        ("{dist: exponential, mean: 100 h}", "1 h", "only an exponential"),
        (
            _GOOD,
            _OVERLAPPING,
            "line 5: states.down.other: the clocks of 'other' and 'fail' overlap",
        ),
        (
            _GOOD,
            _OVERLAPPING.replace("{dist: weibull, shape: 2, mean: 7 h}", "540 min"),
            "same instant",
        ),
        (
            _GOOD,
            _GOOD.replace("{fail: on}", "").replace("it: on", "it: end"),
            "only a `mission` has measures",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, message):
    Path("mine.yaml").write_text(_GOOD.replace(old, new, 1))
    with pytest.raises(loopbed.InputError) as raised:
        loopbed.predict("mine.yaml")
    assert message in str(raised.value)


def chain(size, mend, **more):
    states = {n: {"fail": n + 1, "mend": n - 1} for n in range(size)}
    del states[0]["mend"], states[size - 1]["fail"]
    return diagram({"fail": exponential("100 h"), "mend": mend}, states, size - 1, **more)


def test_the_limits_are_refused_and_figures_beyond_a_float_are_no_error():
    with pytest.raises(loopbed.InputError, match="the limit is 2,000"):
        loopbed.predict(chain(2001, exponential("1 h")))
    with pytest.raises(loopbed.InputError, match="runs on through 101 states; the limit is 100"):
        loopbed.predict(chain(102, "1 h"))
    found = predicted(chain(400, exponential("1 h")))
    assert (found["unavailability"], found["mttf"]) == (0, math.inf)


def test_it_is_swept_solved_and_has_sensitivities():
    solved = loopbed.solve("standby", "events.repair", "unreliability=1%").points[0]
    assert solved.measures["unreliability"].predicted == pytest.approx(0.01)
    swept = loopbed.load("standby", sweep={"events.repair": [f"{solved.solution} s", "1 s"]})
    first, second = loopbed.predict(swept).points
    assert first.measures["unreliability"].predicted == pytest.approx(0.01)
    assert second.sensitivities["unavailability"] == {
        "events.fail.mean": -2,
        "events.repair": 2,
    }


def test_the_report_has_the_diagram_and_the_curves():
    assert (
        cli("run", "standby", "--on=sim", "--cycles=3000", "--seed=1", "--out=run").returncode == 3
    )
    page = Path("run/report.html").read_text()
    assert all(each in page for each in ("The diagram", "Time in each state", "R(t)", "A(t)"))
