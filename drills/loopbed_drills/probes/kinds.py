"""Which kind of probe a file asks for."""

from __future__ import annotations

from loopbed_core.entries import only_keys
from loopbed_core.errors import Invalid
from loopbed_drills.keys import exactly_one
from loopbed_drills.probes.base import Probe
from loopbed_drills.probes.command import CommandProbe
from loopbed_drills.probes.etcd import EtcdProbe
from loopbed_drills.probes.http import HttpProbe
from loopbed_drills.probes.postgres import PostgresProbe
from loopbed_drills.probes.python import PythonProbe
from loopbed_drills.probes.redis import RedisProbe
from loopbed_drills.probes.tcp import TcpProbe

#: By the key that chooses it.
PROBES: dict[str, type[Probe]] = {
    "http": HttpProbe,
    "tcp": TcpProbe,
    "command": CommandProbe,
    "python": PythonProbe,
    "postgres": PostgresProbe,
    "redis": RedisProbe,
    "etcd": EtcdProbe,
}


def parse_probe(value: object) -> Probe:
    keys = only_keys(value, *dict.fromkeys(n for probe in PROBES.values() for n in probe.names()))
    chosen = PROBES[exactly_one(keys, *PROBES)]
    for name in keys:
        if name not in chosen.names():
            owners = " or ".join(kind for kind, probe in PROBES.items() if name in probe.names())
            raise Invalid(f"is only for an {owners} probe", name)
    return chosen.parse(keys)
