"""A copy's name and ports, and the variables that stand in for its own while there is none."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Mapping, Sequence
from secrets import token_hex

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.owner import owner_label
from loopbed_drills.system_file import SystemFile

#: The name of a Compose project, or a namespace, while there is no copy.
STAND_IN = "loopbed-project"
#: Under the range that systems hand to clients, one of which could take a killed member's port.
_PORTS = range(10_000, 30_000)
_given: set[int] = set()


def new_name() -> str:
    """For a copy's Compose project or namespace. It says whose that is."""
    return f"loopbed-{owner_label()}-{token_hex(2)}"


def in_use(port: int, *, lately: bool = False) -> bool:
    """Whether something listens there. It is tested without a connection, which a server feels."""
    with socket.socket() as test:
        test.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not lately)
        try:
            test.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


def free_ports(names: Sequence[str]) -> dict[str, str]:
    candidates = random.SystemRandom().sample(_PORTS, min(len(_PORTS), 1000 + 2 * len(names)))
    free = (port for port in candidates if port not in _given and not in_use(port, lately=True))
    ports = dict(zip(names, free, strict=False))
    if len(ports) < len(names):
        raise InfrastructureError("there are too few free ports; use fewer --copies")
    _given.update(ports.values())
    return {name: str(port) for name, port in ports.items()}


def give_back(ports: Mapping[str, str]) -> None:
    _given.difference_update(map(int, ports.values()))


def stand_ins_for(ports: list[str]) -> dict[str, str]:
    """These ports' variables, and $DIR. No real service is likely to have such ports."""
    numbers = {name: str(65_001 - index) for index, name in enumerate(ports)}
    return numbers | {"DIR": os.path.join(os.sep, "loopbed-copy")}


def stand_ins(file: SystemFile) -> dict[str, str]:
    """Variables as a copy would have them."""
    own = {
        "compose": {"COMPOSE_PROJECT_NAME": STAND_IN, "COMPOSE_FILE": "/loopbed-copy.yaml"},
        "kubernetes": {"NAMESPACE": STAND_IN, "KUBECONFIG": "/loopbed-copy.yaml"},
    }
    return stand_ins_for(file.ports) | file.host_variables | own.get(file.kind, {})
