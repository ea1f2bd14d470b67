"""Large diagrams of states, for timing their prediction."""

import random
import time

import loopbed

_FAIL = {"dist": "exponential", "mean": "100 h"}


def tangled(size: int) -> dict[str, object]:
    """All exponential, with steps at random, so that nothing stays sparse."""
    rng = random.Random(1)
    events = {"fail": _FAIL, "mend": _FAIL | {"mean": "2 h"}, "swap": _FAIL | {"mean": "10 min"}}
    states = {
        n: {"fail": (n + 1) % size, "mend": rng.randrange(size), "swap": rng.randrange(n + 1)}
        for n in range(size)
    }
    return {"model": "states", "events": events, "states": states, "down": size - 1}


def workshop(size: int) -> dict[str, object]:
    """Units that share one repairer, whose clock runs on through all states but the first."""
    events = {"fail": _FAIL, "mend": {"dist": "lognormal", "sigma": 1, "mean": "2 h"}}
    states = {n: {f"{size - n}*fail": n + 1, "mend": n - 1} for n in range(size)}
    del states[0]["mend"], states[size - 1]["1*fail"]
    down = list(range(size // 2, size))
    return {"model": "states", "events": events, "states": states, "down": down, "mission": "30 d"}


def seconds(scenario: dict[str, object]) -> float:
    began = time.perf_counter()
    assert all(each.predicted for each in loopbed.predict(scenario).points[0].measures.values())
    return time.perf_counter() - began
