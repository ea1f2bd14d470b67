"""The shapes of table. Each module here has one, as its `SHAPE`, and is found by being here."""

from __future__ import annotations

from functools import cache
from importlib import import_module

from loopbed_analysis.field import SHAPE_NAMES
from loopbed_analysis.field.layout.layout import Shape


@cache
def all_shapes() -> list[Shape]:
    """By rank."""
    modules = (import_module(f"{__name__}.{name.replace('-', '_')}") for name in SHAPE_NAMES)
    return sorted((module.SHAPE for module in modules), key=lambda shape: shape.rank)
