"""What can be found wrong with a system file before anything is started."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Collection, Iterator

from loopbed_core.errors import Invalid, Path, hint, quoted
from loopbed_core.models.service import ServiceSpec
from loopbed_orchestrator.drills.reading.probe import Function, Http, Tcp
from loopbed_orchestrator.drills.reading.system_file import SystemFile
from loopbed_orchestrator.drills.reading.words import Command, expand, find_program


def stand_ins(system: SystemFile) -> dict[str, str]:
    """Variables as a copy would have them."""
    ports = {name: str(10_001 + index) for index, name in enumerate(system.ports)}
    return ports | {"DIR": os.path.join(os.sep, "loopbed-copy")}


def commands_of(system: SystemFile) -> Iterator[tuple[Path, Command]]:
    """Each with its place in the file."""
    yield from (((name,), command) for name, command in system.hooks.items())
    yield from ((("processes", name), command) for name, command in system.processes.items())
    for fault in system.commands.keys() & system.faults.keys():
        yield ("commands", fault, "break"), system.commands[fault].breaks
        yield ("commands", fault, "mend"), system.commands[fault].mends
    if isinstance(system.probe.request, Command):
        yield ("probe", "command"), system.probe.request


def _check_program(system: SystemFile, command: Command, program: str, first: bool) -> None:
    made_later = not first and "setup" in system.hooks and os.sep in program
    if find_program(program, system.folder) or made_later or "MEMBER" in command.written[0]:
        return
    if os.path.isfile(system.folder / program):
        advice = f"write ./{program}" if os.access(system.folder / program, os.X_OK) else ""
        raise Invalid(f"cannot run {quoted(program)}; {advice or 'it is not executable'}")
    advice = "; to set a variable, begin with env" * ("=" in program)
    raise Invalid(f"there is no program {quoted(program)}{advice}")


def check_members(system: SystemFile, spec: ServiceSpec, parts: Collection[str] | None) -> None:
    """`parts` are the processes or services, where they are known."""
    what = "process" if system.processes else "Compose service"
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
            with system.at("processes" if system.processes else "compose"):
                raise Invalid(
                    f"there is no {what} for the member {quoted(member)}, only "
                    f"{', '.join(parts)}; name one in `members`, or give the tier "
                    f"{quoted(tier.name)} `drill: false`"
                )


def check(system: SystemFile, spec: ServiceSpec) -> None:
    variables, request = stand_ins(system), system.probe.request
    if system.processes and sys.platform == "win32":
        with system.at("processes"):
            raise Invalid("needs signals that Windows lacks; use `compose`")
    check_members(system, spec, system.processes or None)
    for path, command in commands_of(system):
        with system.at(*path):
            own = variables | ({"MEMBER": "member"} if path[0] == "commands" else {})
            _check_program(system, command, command.words(own)[0], path == ("setup",))
    if isinstance(request, Http):
        with system.at("probe"):
            request.expanded(variables)
    elif isinstance(request, Tcp):
        with system.at("probe", "tcp"):
            request.address(variables)
    files: dict[Path, str | None] = {("compose",): system.compose}
    files["probe", "python"] = request.file if isinstance(request, Function) else None
    for path, name in files.items():
        with system.at(*path):
            if name and not os.path.isfile(system.folder / expand(name, {})):
                raise Invalid(f"there is no file {quoted(name)} in {system.folder}")


def why_one_copy(system: SystemFile) -> str:
    """Why copies could not tell themselves apart; nothing if they can."""
    request = system.probe.request
    if isinstance(request, Http | Tcp):
        target = request.url if isinstance(request, Http) else request.written
        own = any(name in target for name in system.ports)
        return "" if own else "the probe's port is fixed, and not one of `ports`"
    if system.ports or "DIR" in json.dumps(system.document.data) or system.compose:
        return ""
    return "the system file has no `ports`"
