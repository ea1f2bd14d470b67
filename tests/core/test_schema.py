"""The JSON Schema takes all that the program does, and refuses most of the rest."""

import copy
import random
import re

import jsonschema
import pytest

import loopbed
from loopbed.scenarios.loading import builtins
from loopbed_core.scenarios.schema import json_schema

SCHEMA = jsonschema.Draft202012Validator(json_schema())
#: The program's words for the rules that take two keys.
ACROSS = re.compile(
    "needs 'until'|later than 'until'|'lifetime' is missing|there is no node|no link |cannot reach"
    "|the tier has only|unknown member|is also in|has this name too|members; the limit|only with"
    r"|needs 'link_mttr'|at least one stage|\]: a link joins|(cut|heal|lose): a link joins"
)
NUMBERS = ["0", "0.0", "1", "2", "5", "32", "33", "256", "257", "0.5", ".25", "0.02", "0.01"]
NUMBERS += ["0.004", "1.5", "0,5", "1,500", "99.9", "100", "101", "200", "10001", "1e-3", "-1"]
UNITS = ["us", "ms", "s", " min", "m", "H", " Hours", " d", "w", " years", " month", "%", " %", ""]
WORDS = ["never", "Never", "banana", "", "availability", "state", "two-way", "Two Way", "ring"]
WORDS += ["gamma", "weibull", "all", "one", "covered", "cheapest", "1h30m", "0h 0m", "1e30 y", "h"]
KEYS = ["mean", "shape", "scale", "sigma", "median", "unit", "values", "sum", "fial", "fail", "cut"]
KEYS += ["at", "state", "downtime", "loss", "timeout", "retries", "jitter", "drill", "need", "per"]
KEYS += ["$schema", "version", "title", "links", "coverage", "serving", "common_cause", "nodes"]


def value(rng, depth=0):
    def some(least, most):
        return [value(rng, depth + 1) for _ in range(rng.randint(least, most))]

    def time():
        return rng.choice(NUMBERS) + rng.choice(UNITS)

    def number():
        return rng.choice([0, 1, 2, 3, 2.0, 0.5, 0.03, 0.01, 1e-9, 33, 300, 20_000, -1, 1e16])

    size = rng.choice(["mean", "scale", "median"])
    simple = [time, time, number, lambda: rng.choice([*WORDS, None, [], {}])]
    nested = [
        lambda: some(1, 2),
        lambda: {"sum": some(0, 2)},
        lambda: {"dist": "exponential", size: time()},
        lambda: {"dist": rng.choice(["gamma", "weibull"]), "shape": number(), size: "2 h"},
        lambda: {"dist": "lognormal", "sigma": rng.choice(NUMBERS), size: "2 h"},
        lambda: {"dist": "empirical", "values": [time(), rng.choice([0, "1 h"])]},
        lambda: {"dist": "empirical", "values": [rng.choice([0, 2, -1, "1 h"])], "unit": "h"},
    ]
    return rng.choice(simple * 3 + nested * (depth < 2))()


def places(data, path=()):
    inner = data.items() if isinstance(data, dict) else enumerate(data)
    for key, each in inner:
        yield data, key, (*path, key)
        if isinstance(each, dict | list):
            yield from places(each, (*path, key))


def changed(scenario, rng):
    scenario = copy.deepcopy(scenario)
    holder, key, path = rng.choice(list(places(scenario)))
    how = rng.random()
    if how < 0.1:
        del holder[key]
    elif how < 0.25 and isinstance(holder, dict):
        holder[rng.choice(KEYS)] = value(rng)
    elif how < 0.4 and all(isinstance(part, str) for part in path) and key != "dist":
        scenario["sweep"] = {".".join(path): [holder.pop(key), value(rng)][: rng.choice([1, 2])]}
    else:
        holder[key] = value(rng)
    return scenario


def bases():
    loaded = map(loopbed.load, builtins())
    found = [{"model": each.model} | each.points[0].written for each in loaded]
    return [*found, found[0] | {"topology": {"links": [[1, 2], [2, 3], [3, 4], [4, 1]]}}]


@pytest.mark.parametrize("count", [800, pytest.param(60_000, marks=pytest.mark.verify)])
def test_the_schema_refuses_no_sound_scenario_and_most_others(count):
    rng, scenarios, accepted, wrong = random.Random(1), bases(), 0, []
    missed = 0
    for _ in range(count):
        scenario, problem = changed(rng.choice(scenarios), rng), ""
        try:
            loopbed.load(scenario)
        except loopbed.InputError as error:
            problem = str(error)
        accepted += not problem
        is_valid = SCHEMA.is_valid(scenario)
        wrong += [] if problem or is_valid else [scenario]
        missed += bool(is_valid and problem and not ACROSS.search(problem))
    assert wrong == []
    assert missed < 0.03 * count
    assert count / 10 < accepted < count / 2


def test_the_schema_is_one_and_a_scenario_may_name_it():
    SCHEMA.check_schema(SCHEMA.schema)
    scenario = bases()[0] | {"$schema": "./loopbed.schema.json"}
    assert SCHEMA.is_valid(scenario)
    assert "$schema" not in loopbed.load(scenario).to_yaml()


@pytest.mark.parametrize(
    "change",
    [
        {"delay": "banana"},
        {"acceptance": 2},
        {"lifetime": {"dist": "gamma", "mean": "1 h"}},
        {"script": [{"at": "1 h", "fial": 1}]},
        {"script": [{"at": "1 h", "cut": [1, 1]}]},
        {"sweep": {"dealy": ["1 h"]}},
    ],
)
def test_an_editor_catches_a_slip(change):
    good = {"model": "loop"} | loopbed.load("cascade").points[0].written
    assert (SCHEMA.is_valid(good), SCHEMA.is_valid(good | change)) == (True, False)


@pytest.mark.parametrize(
    ("text", "noted"),
    [("6M", True), ("1y 6 M", True), ("6m", False), ("1H30M", False), ("6MIN", False)],
)
def test_a_capital_m_gets_a_note(text, noted):
    notes = loopbed.predict(
        loopbed.load("loop-networks", title="6M", **{"lifetime.mean": text})
    ).notes
    assert [note.startswith("lifetime.mean: the M in") for note in notes] == (
        [True] if noted else []
    )
