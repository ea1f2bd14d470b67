"""The kinds of probe, one in each file. A probe sends one request, and raises if it fails."""

from __future__ import annotations

from loopbed_core.entries import only_keys
from loopbed_core.errors import Invalid
from loopbed_orchestrator.drills.keys import exactly_one
from loopbed_orchestrator.drills.probes.base import Probe
from loopbed_orchestrator.drills.probes.command import CommandProbe
from loopbed_orchestrator.drills.probes.http import HttpProbe
from loopbed_orchestrator.drills.probes.python import PythonProbe
from loopbed_orchestrator.drills.probes.tcp import TcpProbe

#: By the key that chooses it.
PROBES: dict[str, type[Probe]] = {
    "http": HttpProbe,
    "tcp": TcpProbe,
    "command": CommandProbe,
    "python": PythonProbe,
}


def parse_probe(value: object) -> Probe:
    owners = {name: kind for kind, probe in PROBES.items() for name in probe.names()}
    keys = only_keys(value, *owners)
    chosen = PROBES[exactly_one(keys, *PROBES)]
    for name in keys:
        if name not in chosen.names():
            article = "an" if owners[name][0] in "aeiouh" else "a"
            raise Invalid(f"is only for {article} {owners[name]} probe", name)
    return chosen.read(keys)
