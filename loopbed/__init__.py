"""Emulate failover networks, and judge their availability against a model.

The names in `__all__`, and `loopbed.machines`, are the public Python API.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from loopbed_core import __version__
from loopbed_core.errors import InfrastructureError, InputError, LoopbedError

if TYPE_CHECKING:
    from loopbed.api import compare, open_run, predict, run
    from loopbed.fitting import fit
    from loopbed.scenarios.loading import load
    from loopbed.solving import solve
    from loopbed_analysis.showing.fits import FitResult
    from loopbed_analysis.showing.notebook import Comparison, Result
    from loopbed_core.scenarios.scenario import Scenario

__all__ = [
    "Comparison",
    "FitResult",
    "InfrastructureError",
    "InputError",
    "LoopbedError",
    "Result",
    "Scenario",
    "__version__",
    "compare",
    "fit",
    "load",
    "open_run",
    "predict",
    "run",
    "solve",
]

# Imported on first use, so that `loopbed --help` does not wait for SciPy.
_HOMES = {
    "FitResult": "loopbed_analysis.showing.fits",
    "fit": "loopbed.fitting",
    "Result": "loopbed_analysis.showing.notebook",
    "Scenario": "loopbed_core.scenarios.scenario",
    "load": "loopbed.scenarios.loading",
    "predict": "loopbed.api",
    "run": "loopbed.api",
    "open_run": "loopbed.api",
    "compare": "loopbed.api",
    "Comparison": "loopbed_analysis.showing.notebook",
    "solve": "loopbed.solving",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'loopbed' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)
