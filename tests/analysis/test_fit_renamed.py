"""Tables in other words are read rightly, or get one question whose advice works."""

import random
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

from field_renaming import CASES, renamed
from field_styles import holds, outcome
from field_unnamed import unnamed
from loopbed_analysis.field import SHAPES

pytestmark = pytest.mark.usefixtures("exponential_only")
CASES = [case for case in CASES if case["expect"] != {"note": "exponential"}]


@pytest.mark.parametrize("seeds", [2, pytest.param(100, marks=pytest.mark.verify)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_reference_table_in_other_words(case, seeds):
    endings = Counter()
    for seed in range(seeds):
        table = renamed(case, random.Random(f"{case['file']}{seed}"))
        table.write()
        ending = outcome(table.options, table.is_right)
        assert ending != "misread", table.rows[:3]
        endings[ending] += 1
    print(case["file"], dict(endings))


@pytest.mark.parametrize("seeds", [5, pytest.param(200, marks=pytest.mark.verify)])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_table_under_unknown_names_and_with_other_columns(shape, seeds):
    endings = Counter()
    for seed in range(seeds):
        style = unnamed(shape, random.Random(f"{shape}{seed}"))
        Path("table.csv").write_text(style.text())
        ending = outcome(style.options, partial(holds, right=style.history.right))
        assert ending != "misread", (style.header, style.pattern)
        endings[ending] += 1
    print(shape, dict(endings))
