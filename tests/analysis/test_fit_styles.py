"""Known histories in the styles that people and tools write them in."""

from pathlib import Path

import pytest

import loopbed
from field_styles import found, offers, read_styles
from loopbed_analysis.field.fitting.likelihood import FAMILIES
from support import ROOT

STYLES = read_styles(ROOT / "tests/reference/field/styles")


@pytest.mark.parametrize("style", STYLES, ids=lambda style: style.header[:60])
def test_a_style_is_read_rightly_once_any_advice_is_taken(style, monkeypatch):
    for dist in "gamma", "weibull", "lognormal":  # they would take most of the time
        monkeypatch.delitem(FAMILIES, dist)
    Path("table.csv").write_text(style.text(), "utf-8")
    for step, advice in enumerate(style.advice):
        with pytest.raises(loopbed.InputError) as refusal:
            loopbed.fit("table.csv", **style.options(step))
        assert offers(str(refusal.value), advice), refusal.value
    ours = found(loopbed.fit("table.csv", **style.options(len(style.advice))))
    assert ours == {
        name: pytest.approx(each, rel=1e-4) for name, each in style.history.right.items()
    }
