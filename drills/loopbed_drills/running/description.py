"""A system in a few words, for a result. Of a command it tells only the program.

A password that stands bare among a command's words cannot be hidden, and a result gets passed on.
"""

from __future__ import annotations

from loopbed_core.drills import Setup
from loopbed_core.units import format_duration
from loopbed_drills.probes.kinds import PROBES
from loopbed_drills.running.target import Target
from loopbed_drills.settings import Settings
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import kinds
from loopbed_drills.words import Command


def _probe(file: SystemFile) -> str:
    [kind] = (name for name, each in PROBES.items() if type(file.probe) is each)
    asked = getattr(file.probe, kind)
    if isinstance(asked, Command):
        return f"the command {file.secrets.hide(asked.written[0])}"
    written = file.document.data["probe"][kind]
    text = " ".join(map(str, written)) if isinstance(written, list) else str(written)
    scheme, mark, rest = text.partition("://")
    if mark and text.startswith(kind):  # a password such as `postgres` does not hide the kind
        return scheme + file.secrets.hide(mark + rest)
    return f"{kind} {file.secrets.hide(text)}"


def describe(target: Target, run: Settings) -> Setup:
    file, met = target.file, {fault for own in run.faults.values() for fault in own}
    shares = {name: share for name, share in kinds.fault_shares(file).items() if name in met}
    total = sum(shares.values())
    checks = [key for key in ("ready", "verify", "leader", "alive") if getattr(file, key)]
    settings = {
        "parts": ", ".join(target.blueprint.parts),
        "faults": ", ".join(f"{name} {share / total:.0%}" for name, share in shares.items()),
        "timeout": format_duration(file.probe.timeout),
        "settle": format_duration(file.settle),
        "patience": format_duration(target.patience),
        "checks": ", ".join(checks),
    }
    given = {name: value for name, value in settings.items() if value}
    return Setup(target.blueprint.title, _probe(file), file.probe.every, given)
