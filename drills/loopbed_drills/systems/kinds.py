"""Which kind of system a file asks for, and which faults that kind can make."""

from __future__ import annotations

from typing import Any

from loopbed_drills.faults.base import Fault
from loopbed_drills.system_file import PRIVATE, SystemFile
from loopbed_drills.systems.base import System
from loopbed_drills.systems.commands import Commands
from loopbed_drills.systems.compose.system import Compose
from loopbed_drills.systems.kubernetes.system import Kubernetes
from loopbed_drills.systems.private import PrivateProcesses
from loopbed_drills.systems.processes import Processes

#: By the key that chooses it.
SYSTEMS: dict[str, type[System]] = {
    "processes": Processes,
    PRIVATE: PrivateProcesses,
    "compose": Compose,
    "kubernetes": Kubernetes,
    "commands": Commands,
}


def kinds_that_make(fault: Fault[Any]) -> list[str]:
    able = [kind for kind, system in SYSTEMS.items() if issubclass(system, fault.needs)]
    return [kind for kind in able if kind != PRIVATE or "processes" not in able]


def possible_faults(file: SystemFile) -> dict[str, Fault[Any]]:
    system, known = SYSTEMS[file.kind], file.known_faults.items()
    return {name: fault for name, fault in known if issubclass(system, fault.needs)}


def why_unable(file: SystemFile, fault: Fault[Any]) -> str:
    system = SYSTEMS[file.kind]
    if issubclass(system, fault.needs):
        return system.why_unable(fault.needs)
    able = "` or `".join(kinds_that_make(fault)).replace(PRIVATE, f"processes` with `{PRIVATE}")
    return f"only `{able}` can"


def _is_default(file: SystemFile, fault: Fault[Any]) -> bool:
    is_of_use = file.probe.keeps_ledger or not fault.only_for_data
    return fault.by_default and is_of_use and not why_unable(file, fault)


def fault_shares(file: SystemFile) -> dict[str, float]:
    """The faults that drills draw from. The shares add up to 1."""
    possible = possible_faults(file)
    order = file.commands if file.already_runs else possible
    weights = {name: choice.weight for name, choice in file.faults.items()}
    weights = weights or {name: 1.0 for name in order if _is_default(file, possible[name])}
    return {name: each / sum(weights.values()) for name, each in weights.items() if each}


def blackout_faults(file: SystemFile) -> list[str]:
    """Each of the run's faults that takes a member from its clients, or else `pause`."""
    if file.already_runs and not file.blackout:
        return []
    possible = possible_faults(file)
    faults = [possible[name] for name in fault_shares(file)]
    named = [each.name for each in faults if not each.vouched_by]
    named += [] if "kill" in named else [each.vouched_by for each in faults if each.vouched_by]
    own = [name for name in dict.fromkeys(named) if possible[name].takes_away]
    return own or [name for name in ["pause"] if name in possible and possible[name].takes_away]
