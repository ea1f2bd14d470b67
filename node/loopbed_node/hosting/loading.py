"""Finds the class that `--machine` names."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from loopbed_core import models
from loopbed_core.errors import InputError, quoted
from loopbed_node.hosting.contract import host_for


def load_machine(name: str) -> type:
    """The class that `--machine MODULE:CLASS` names. MODULE may be the path of a .py file."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise InputError(f"--machine: expected MODULE:CLASS, got {quoted(name)}")
    folder = os.getcwd()
    if source.endswith(".py"):
        folder, source = str(Path(source).resolve().parent), Path(source).stem
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        found = getattr(importlib.import_module(source), attribute)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"--machine: cannot load {quoted(name)}: {cause}") from None
    check_machine(found, models.emulated())
    return found  # type: ignore[no-any-return]


def check_machine(machine: object, for_models: Sequence[str]) -> None:
    bases = tuple(host_for(model).machine for model in for_models)
    if not (isinstance(machine, type) and issubclass(machine, bases)):
        names = " or ".join(f"loopbed.machines.{base.__name__}" for base in bases)
        name = getattr(machine, "__name__", machine)
        raise InputError(f"--machine: {quoted(name)} must be a subclass of {names}")
