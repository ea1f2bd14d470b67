"""Each reference table in other words is read rightly, or refused with advice that works."""

import random
from collections import Counter

import pytest

from field_renaming import CASES, outcomes, renamed


@pytest.mark.parametrize("seeds", [2, pytest.param(100, marks=pytest.mark.verify)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_all_true_advice_leads_to_the_right_result(case, seeds):
    refused = Counter()
    for seed in range(seeds):
        table = renamed(case, random.Random(f"{case['file']}{seed}"))
        table.write()
        ends = list(outcomes(table, table.options))
        assert [end for end in ends if end[0] != "right"] == [], table.rows[0]
        refused["after advice" if ends[0][1] else "at once"] += 1
    print(case["file"], dict(refused))
