"""What can be found wrong with a system file before anything is started."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Collection, Iterator
from typing import NamedTuple

from loopbed_core.errors import InputError, Invalid, Path, hint, quoted
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_drills.config import network_checks
from loopbed_drills.faults.custom import Custom
from loopbed_drills.system_file import PRIVATE, SystemFile
from loopbed_drills.systems import kinds, users
from loopbed_drills.systems.variables import stand_ins
from loopbed_drills.words import Command, Variables, find_program


class Placed(NamedTuple):
    path: Path
    command: Command
    #: Whether it is run for each member, with `$MEMBER`.
    per_member: bool = False

    def variables(self, system: SystemFile, copy: Variables, member: str = "") -> Variables:
        """Those that it gets."""
        if self.per_member:
            return {**copy, **system.variables_for(member)}
        if self.path[0] == "processes":
            return system.processes[str(self.path[1])].variables(copy)
        return system.probe.numbered(copy, 1) if self.path == ("probe", "command") else copy


def commands_of(system: SystemFile) -> Iterator[Placed]:
    """All that a run may start, each with its place in the file."""
    per_member = ("alive", "leader", "deploy") if system.deploys_each else ("alive", "leader")
    for key in "setup", "ready", "verify", "alive", "leader", "deploy":
        given = getattr(system, key)
        if isinstance(given, Command):
            yield Placed((key,), given, key in per_member)
        elif given:
            yield from (Placed((key, tier), command, True) for tier, command in given.items())
    for name, process in system.processes.items():
        yield Placed(("processes", name), process.command)
    faults = (system.known_faults[name] for name in kinds.fault_shares(system))
    for fault in dict.fromkeys(each.key for each in faults if isinstance(each, Custom)):
        for key, command in system.commands[fault].by_key().items():
            yield Placed(("commands", fault, key), command, True)
    for place, command in system.probe.commands().items():
        yield Placed(("probe", *place), command)


def _check_program(system: SystemFile, command: Command, program: str, first: bool) -> None:
    made_later = not first and system.setup and os.sep in program
    if find_program(program, system.folder) or made_later or "MEMBER" in command.written[0]:
        return
    if os.path.isfile(system.folder / program):
        advice = f"write ./{program}" if os.access(system.folder / program, os.X_OK) else ""
        raise Invalid(f"cannot run {quoted(program)}; {advice or 'it is not executable'}")
    advice = "; to set a variable, begin with env" if "=" in program else ""
    raise Invalid(f"there is no program {quoted(program)}{advice}")


def check_members(system: SystemFile, spec: ServiceSpec, parts: Collection[str] | None) -> None:
    """`parts` are the processes, services or pods, where they are known."""
    kind = system.kind.replace(PRIVATE, "processes")
    what = {"compose": "Compose service", "kubernetes": "pod"}.get(kind, "process")
    for member, own in system.members.items():
        with system.at("members", member):
            if member not in spec.tier_of:
                cause = f"the scenario has no member {quoted(member)}"
                raise Invalid(f"{cause}; {hint(member, spec.tier_of)}")
            for index, part in enumerate(own):
                if parts is not None and part not in parts:
                    raise Invalid(f"there is no {what} {quoted(part)}; {hint(part, parts)}", index)
    for member, tier in spec.tier_of.items():
        if tier.drill and parts is not None and system.parts(member)[0] not in parts:
            with system.at(kind):
                numbered = " (a single pod is NAME#1, NAME#2 and so on)" * (kind == "kubernetes")
                raise Invalid(
                    f"there is no {what} for the member {quoted(member)}, only "
                    f"{', '.join(parts)}{numbered}; name one in `members`, or give the tier "
                    f"{quoted(tier.name)} `drill: false`"
                )


def _check_faults(system: SystemFile) -> None:
    possible = kinds.possible_faults(system)
    for name in system.faults:
        with system.at(*system.place_of(name)):
            if name not in system.known_faults:
                raise Invalid(f"unknown fault {quoted(name)}; {hint(name, possible)}")
            if name not in possible:
                able = kinds.why_unable(system, system.known_faults[name])
                advice = f"{able}, so take it out, or write your own under `commands`"
                raise Invalid(f"`{system.kind}` cannot make {quoted(name)}; {advice}")
            if cause := kinds.why_unable(system, possible[name]):
                raise Invalid(f"this machine cannot make {quoted(name)}: {cause}")
    with system.at("blackout"):
        if system.blackout and not kinds.blackout_faults(system):
            raise Invalid("needs a fault that takes a member away, which is one with no `landed`")
        if system.blackout is False and not system.already_runs:
            advice = "to spare a tier, give it `drill: false` in the scenario"
            raise Invalid(f"only a system that already runs can go without one; {advice}")


def _check_leader(system: SystemFile, spec: ServiceSpec) -> None:
    tiers = [tier.name for tier in spec.tiers]
    for name in system.leader if isinstance(system.leader, dict) else []:
        if name not in tiers:
            with system.at("leader", name):
                raise Invalid(f"the scenario has no tier {quoted(name)}; {hint(name, tiers)}")


def _check_deploys(system: SystemFile, spec: ServiceSpec) -> None:
    deployed = [tier.name for tier in spec.tiers if tier.drill and tier.deploys]
    if deployed and system.already_runs and not system.deploy:
        with system.at("commands"):
            cause = f"the tier {quoted(deployed[0])} has `deploys`, and only you can restart it"
            raise Invalid(f"{cause}: add `deploy`, a command that restarts $MEMBER")


def _why_unchecked(system: SystemFile, tier: Tier) -> Iterator[tuple[str, str, str]]:
    """Each promise that the tier writes and that cannot be checked: its key, ours, and why."""
    probe, written = (
        system.probe,
        {
            "data_loss": tier.data_loss not in (None, math.inf),
            "duplicates": tier.duplicates == "none",
            "staleness": tier.staleness is not None,
        },
    )
    for key in filter(written.get, written):
        if not probe.keeps_ledger:
            yield key, "probe", "the probe reads no writes back: give it a `read`"
        if not (tier.spares or tier.deploys or kinds.blackout_faults(system)):
            yield key, "commands", "a tier with no spare is never broken: add `blackout: true`"
    if written["duplicates"] and not probe.counts_duplicates:
        yield (
            "duplicates",
            "probe",
            "this kind of probe stores each number once: write one of your own",
        )
    if tier.two_leaders not in (None, math.inf) and not (
        tier.spares and system.leader_of(tier.name)
    ):
        why = (
            "there is no `leader` command for it: add one"
            if tier.spares
            else "it has no spare: give it one"
        )
        yield "two_leaders", "leader" if system.leader else "probe", why


def _check_promises(system: SystemFile, spec: ServiceSpec) -> None:
    for tier in (each for each in spec.tiers if each.drill):
        for key, place, why in _why_unchecked(system, tier):
            with system.at(place):
                cause = f"the tier {quoted(tier.name)} promises `{key}`, but {why}"
                raise Invalid(f"{cause}, or take that promise out")


def check(system: SystemFile, spec: ServiceSpec) -> None:
    variables = stand_ins(system)
    if sys.platform == "win32":
        raise InputError("drills need signals that Windows lacks; run them under WSL")
    _check_faults(system)
    _check_leader(system, spec)
    _check_deploys(system, spec)
    _check_promises(system, spec)
    check_members(system, spec, system.processes or None)
    network_checks.check_processes(system)
    for each in commands_of(system):
        with system.at(*each.path):
            program = each.command.words(each.variables(system, variables, "m"))[0]
            _check_program(system, each.command, program, each.path == ("setup",))
    for name, process in system.processes.items():
        if process.user and users.is_root():
            with system.at("processes", name, "user"):
                users.identity(process.user)
    with system.at("probe"):
        system.probe.check(variables, system.folder)
    with system.at("compose"):
        for name, path in zip(system.compose, system.compose_files, strict=True):
            if not os.path.isfile(path):
                raise Invalid(f"there is no file {quoted(name)} in {system.folder}")


def why_one_copy(system: SystemFile) -> str:
    """Why copies could not tell themselves apart; nothing if they can."""
    if system.network:
        return ""
    variables = stand_ins(system)
    if ports := system.probe.ports(variables):
        all_own = all(str(port) in variables.values() for port in ports)
        return "" if all_own else "the probe's port is fixed, and not one of `ports`"
    if system.ports or system.compose or system.kubernetes:
        return ""
    # With no port of its own, a copy is known by its folder alone.
    for each in commands_of(system):
        if each.path[0] in ("processes", "probe"):
            own = each.variables(system, variables)
            in_env = any(variables["DIR"] in own[name] for name in own.keys() - {"DIR"})
            if not (each.command.uses("DIR") or in_env):
                name = each.path[1] if each.path[0] == "processes" else "the probe"
                return f"the system file has no `ports`, and {name} does not use $DIR"
    return ""
