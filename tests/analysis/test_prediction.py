import math

import pytest

import loopbed
from loopbed_core.topology import build_network
from support import CASES, PUBLISHED, STRESSED


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    measures = loopbed.predict(CASES[name]["scenario"]).points[0].measures
    for measure, value in CASES[name]["expected"].items():
        assert measures[measure].predicted == pytest.approx(value, rel=1e-8, abs=0), measure


def test_all_72_published_cells():
    points = loopbed.predict("loop-tables").points
    assert len(points) == 24
    for point, row in zip(points, PUBLISHED["loop"]["rows"], strict=True):
        assert point.params == {"delay": row["delay"], "topology": row["topology"]}
        for ours, printed in (
            (point.measures["unavailability"].predicted, row["unavailability"]),
            (point.measures["failure_rate"].predicted * 60, row["failures_per_min"]),
            (point.measures["mttf"].predicted / 60, row["mttf_min"]),
        ):
            assert abs(ours - printed) <= 0.6 * 10 ** (math.floor(math.log10(printed)) - 3)


@pytest.mark.parametrize(
    ("topology", "hops"),
    [
        ("single", (4, 4, 4, 4)),
        ("bypass", (3, 3, 4, 4)),
        ("two-way", (2, 4, 4, 4)),
        ("two-way-bypass", (2, 3, 4, 4)),
    ],
)
def test_answer_times_are_the_papers(topology, hops):
    assert {build_network(4, topology).answer_hops(node) for node in range(1, 5)} == {hops}


@pytest.mark.parametrize("delay", [1e-9, 1e-3, 10.0, 1e4, 1e7])
def test_exponential_lifetimes_against_their_closed_form(delay):
    keys = {"lifetime": {"dist": "exponential", "mean": "1e5 s"}, "delay": f"{delay} s"}
    keys |= {"acceptance": 1, "backup_mttf": "never", "repair_one": 0, "repair_both": 0}
    measures = loopbed.predict(STRESSED | keys).points[0].measures
    dark = -math.expm1(-4 * delay / 1e5)
    assert measures["failure_rate"].predicted == pytest.approx(
        dark / (5e4 + 4 * delay), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "lifetime",
    [
        {"dist": "gamma", "shape": 0.02},
        {"dist": "gamma", "shape": 10_000},
        {"dist": "weibull", "shape": 0.05},
        {"dist": "weibull", "shape": 200},
        {"dist": "lognormal", "sigma": 0.005},
        {"dist": "lognormal", "sigma": 10},
    ],
)
def test_the_most_extreme_distributions_allowed(lifetime):
    distribution = lifetime | {"mean": "1 y"}
    sweep = {"delay": ["1 ms", "1 h", "1 y"]}
    points = loopbed.predict(
        STRESSED | {"lifetime": distribution, "repair_one": distribution, "sweep": sweep}
    ).points
    assert all(0 < point.measures["unavailability"].predicted < 1 for point in points)


def test_nothing_can_go_wrong_without_delay_or_trouble():
    keys = {"delay": 0, "acceptance": 1, "backup_mttf": "never"}
    measures = loopbed.predict(STRESSED | keys).to_dict()["points"][0]["measures"]
    assert measures["unavailability"] == {"unit": "1", "predicted": 0}
    assert measures["mttf"] == {"unit": "s", "predicted": None}


def test_nodes_that_differ_are_given_one_by_one():
    point = loopbed.predict(CASES["one-extra-link"]["scenario"]).points[0]
    own = [measures["mttf"].predicted for measures in point.nodes.values()]
    assert len(set(own)) > 1
    assert point.measures["mttf"].predicted == pytest.approx(sum(own) / 4)


@pytest.mark.parametrize(
    ("lifetime", "words"),
    [
        ("2 y", "a constant 2 y, so both processors of a node fail together"),
        ({"dist": "exponential", "mean": "2 y"}, "exponential, with a mean of 2 y"),
        ({"dist": "weibull", "shape": 0.7, "mean": "2 y"}, "weibull, with shape 0.7 and a mean"),
    ],
)
def test_a_loop_says_how_it_understood_the_lifetime(lifetime, words):
    [point] = loopbed.predict(loopbed.load("millisecond-links", lifetime=lifetime)).points
    assert point.notes[0].startswith(f"lifetime is {words}")


def test_a_service_shows_its_mttf_as_the_mean_up_time():
    result = loopbed.predict("service")
    assert "mttf" in result.points[0].measures
    assert "mean up time" in result._repr_html_()
