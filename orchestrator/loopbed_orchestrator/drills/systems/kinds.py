"""Which kind of system a file asks for, and which faults that kind can make."""

from __future__ import annotations

from typing import Any

from loopbed_orchestrator.drills.faults.base import Fault
from loopbed_orchestrator.drills.system_file import SystemFile
from loopbed_orchestrator.drills.systems.base import System
from loopbed_orchestrator.drills.systems.commands import Commands
from loopbed_orchestrator.drills.systems.compose import Compose
from loopbed_orchestrator.drills.systems.processes import Processes

#: By the key that chooses it.
SYSTEMS: dict[str, type[System]] = {
    "processes": Processes,
    "compose": Compose,
    "commands": Commands,
}


def kinds_that_make(fault: Fault[Any]) -> list[str]:
    return [kind for kind, system in SYSTEMS.items() if issubclass(system, fault.needs)]


def possible_faults(file: SystemFile) -> dict[str, Fault[Any]]:
    known = file.known_faults.items()
    return {name: fault for name, fault in known if file.kind in kinds_that_make(fault)}


def fault_shares(file: SystemFile) -> dict[str, float]:
    """The faults that drills draw from. The shares add up to 1."""
    possible = possible_faults(file)
    defaults = [name for name in file.commands or possible if possible[name].by_default]
    weights = file.faults or dict.fromkeys(defaults, 1.0)
    return {name: each / sum(weights.values()) for name, each in weights.items() if each}


def blackout_fault(file: SystemFile) -> str | None:
    """One that takes a member away from its clients; None if the system gets no blackout."""
    if file.commands and not file.blackout:
        return None
    shares, possible = fault_shares(file), possible_faults(file)
    # A crash comes first, since it also shows whether the tier can start from nothing.
    ranked = sorted(shares, key=lambda name: (name != "kill", -shares[name]))
    usable = (name for name in (*ranked, "pause") if name in possible)
    return next((name for name in usable if possible[name].takes_away), None)
