"""The register of models."""

import re
import sys
from types import SimpleNamespace

import pytest

import loopbed
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_core.models import MODELS, Model, emulated, spec
from support import ROOT


def test_no_shared_file_names_a_model():
    names = "|".join(MODELS.keys() - {"states"})  # a journal and a figure have that name too
    for package in ("core", "node", "orchestrator", "analysis", "drills", "loopbed"):
        for path in (ROOT / package).rglob("*.py"):
            own = "models" in path.parts or "field" in path.parts or path.name == "fits.py"
            assert own or not re.search(f'"({names})"', path.read_text()), path


def test_a_model_may_have_a_prediction_and_no_nodes(monkeypatch):
    class Lamp(spec.Spec):
        measures = (spec.Measure("mttf", "s", higher=True),)
        bulb_mttf: spec.Mean

    formulas = SimpleNamespace(predict=lambda lamp: Prediction({"mttf": lamp.bulb_mttf}))
    monkeypatch.setitem(MODELS, "lamp", Model("lamp"))
    monkeypatch.setitem(sys.modules, "loopbed_core.models.lamp", SimpleNamespace(SPEC=Lamp))
    monkeypatch.setitem(sys.modules, "loopbed_analysis.predicting.models.lamp", formulas)
    scenario = {"model": "lamp", "bulb_mttf": "1 h"}
    [point] = loopbed.predict(scenario).points
    assert (point.measures["mttf"].predicted, point.sensitivities) == (
        3600,
        {"mttf": {"bulb_mttf": 1}},
    )
    assert "lamp" not in emulated()
    with pytest.raises(loopbed.InputError, match="no nodes to run"):
        loopbed.run(scenario)
