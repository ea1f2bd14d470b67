"""How often the verdict on drills errs, on made-up costs: `make verify`."""

from collections import Counter

import pytest

from drilling import verdicts_at

pytestmark = pytest.mark.verify


@pytest.mark.parametrize(("members", "serving"), [(2, "all"), (2, "one"), (5, "one")])
def test_a_slow_failover_seldom_agrees_and_a_fast_one_never_differs(members, serving):
    counts = {}
    for ratio in 0.5, 1.2, 2:
        points = verdicts_at(ratio, members, serving, 400)
        counts[ratio] = Counter(point.verdict for point in points)
        drills = sorted(point.cycles for point in points)
        print(members, serving, ratio, dict(counts[ratio]), "median drills", drills[200])
    assert counts[1.2]["agrees"] <= 8
    assert counts[0.5]["differs"] == 0
