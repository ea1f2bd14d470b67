"""Finds the faults that would do nothing to a tier, such as a power cut where nothing is written.

Their drills would count as evidence, and show nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from loopbed_core.errors import InfrastructureError
from loopbed_core.units import format_duration
from loopbed_drills.history import Unreached
from loopbed_drills.running.breaking import retry
from loopbed_drills.running.target import Target
from loopbed_drills.systems.base import System


def _by_tier(target: Target, system: System, name: str) -> Iterator[Unreached]:
    file, fault = target.file, target.file.known_faults[name]
    for tier in (each for each in target.spec.tiers if each.drill):
        parts = file.parts(*tier.members)
        cause = file.secrets.hide(fault.why_in_vain(system, parts))
        spared = "" if cause else file.secrets.hide(fault.spared(system, parts))
        yield Unreached(0, 0, 0, tier.name, name, cause, spared)


def _why_nowhere(target: Target, system: System, name: str) -> str:
    found = list(_by_tier(target, system, name))
    causes = (f"in {each.tier}, {each.error}" for each in found)
    return "; ".join(causes) if all(each.error for each in found) else ""


def unreached(target: Target, system: System) -> list[Unreached]:
    """It blocks. A fault that the user has asked for must reach some tier."""
    for name in target.asked_for:
        if cause := retry(system, partial(_why_nowhere, target, system, name)):
            waited = format_duration(system.patience)
            raise InfrastructureError(f"the fault {name} cannot land, after {waited}: {cause}")
    found = (each for name in target.faults for each in _by_tier(target, system, name))
    return [each for each in found if each.error or each.spared]
