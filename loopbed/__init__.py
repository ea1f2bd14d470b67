"""Emulate failover networks, and judge their availability against a model.

The names in `__all__`, and `loopbed.machines`, are the public Python API.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from loopbed_core import __version__
from loopbed_core.errors import InfrastructureError, InputError, LoopbedError

if TYPE_CHECKING:
    from loopbed.api import fit, predict, run
    from loopbed.loading import load
    from loopbed_analysis.field.fitting import FitResult
    from loopbed_analysis.result import Result
    from loopbed_core.scenario import Scenario

__all__ = [
    "FitResult",
    "InfrastructureError",
    "InputError",
    "LoopbedError",
    "Result",
    "Scenario",
    "__version__",
    "fit",
    "load",
    "predict",
    "run",
]

# Imported on first use, so that `loopbed --help` does not wait for SciPy.
_HOMES = {
    "FitResult": "loopbed_analysis.field.fitting",
    "fit": "loopbed.api",
    "Result": "loopbed_analysis.result",
    "Scenario": "loopbed_core.scenario",
    "load": "loopbed.loading",
    "predict": "loopbed.api",
    "run": "loopbed.api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'loopbed' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)
