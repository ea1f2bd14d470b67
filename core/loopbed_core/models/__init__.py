"""Each model's keys and measures, and the register of models.

Only modules that are listed here are ever imported by name.
"""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple


class Model(NamedTuple):
    """Its modules in the `models` folders. In the analysis they have the model's own name."""

    #: In the core.
    keys: str
    #: In the node and in the orchestrator; empty if it is predicted but has no emulated nodes.
    host: str = ""
    experiment: str = ""
    #: Whether it is run by drills on a user's own system.
    drilled: bool = False


MODELS = {"loop": Model("loop.keys", "loop.lane", "loop.experiment")} | {
    name: Model(name, f"episodes.{name}", f"episodes.{name}")
    for name in ("watchdog", "reset", "debugging", "inspection", "states")
}
MODELS["service"] = Model("service", drilled=True)
#: The keys of a scenario under which users choose the names.
NAMED = ("tiers", "shared", "events")
#: Those under which all keys and values are names or shares, so that `01` is not `1`.
AS_WRITTEN = ("states", "down")


def emulated() -> list[str]:
    return [name for name, model in MODELS.items() if model.host]


def part(package: str, module: str, name: str) -> Any:
    """What a model's module in `package` exports as `name`."""
    return getattr(importlib.import_module(f"{package}.{module}"), name)
