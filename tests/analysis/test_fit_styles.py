"""Known histories in the styles that people and tools write them in."""

from pathlib import Path

import pytest

import loopbed
from field_styles import holds, outcome, read_styles, with_more
from support import ROOT

STYLES = read_styles(ROOT / "tests/reference/field/styles")


@pytest.mark.usefixtures("exponential_only")
@pytest.mark.parametrize("style", STYLES, ids=lambda style: style.header[:60])
def test_a_style_is_read_rightly_or_gets_one_question(style):
    Path("table.csv").write_text(style.text(), "utf-8")
    right = style.history.right
    ending = outcome(style.options, lambda result: holds(result, right))
    assert ending in (["asked", "to edit"] if style.advice else ["right"])
    assert holds(loopbed.fit("table.csv", **with_more(style.options, style.advice)), right)
