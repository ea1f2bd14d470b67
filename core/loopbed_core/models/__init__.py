"""The register of models.

A model is a module of its name in the `models` folder of the core, the node, the orchestrator
and the analysis. Only names listed here are ever imported.
"""

from __future__ import annotations

import importlib
from typing import Any

MODELS = ("loop", "watchdog", "reset", "debugging", "inspection")


def part(package: str, model: str, name: str) -> Any:
    """What a model's module in `package` exports as `name`."""
    if model not in MODELS:
        raise KeyError(f"no model is called {model!r}")
    return getattr(importlib.import_module(f"{package}.{model}"), name)
