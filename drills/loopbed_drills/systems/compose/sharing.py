"""What two copies of a Compose project would have to share."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from loopbed_drills.systems.compose.ports import published
from loopbed_drills.systems.compose.project import STAND_IN
from loopbed_drills.words import Variables


def _written_to(volume: Any) -> str:
    """The host's path, if it is a writable bind mount."""
    if isinstance(volume, Mapping):
        writable = volume.get("type") == "bind" and not volume.get("read_only")
        return str(volume["source"]) if writable else ""
    source, *rest = volume.split(":")
    return source if rest and os.path.isabs(source) and "ro" not in rest[-1].split(",") else ""


def shared_things(config: Mapping[str, Any], own: Variables) -> Iterator[str]:
    """`own` are the variables of a copy, with which the config was read."""
    has_ports = any(name.startswith("PORT_") for name in own)
    for name, service in config["services"].items():
        if "container_name" in service:
            yield f"{name} has a container_name"
        if service.get("network_mode") == "host" and not has_ports:
            yield f"{name} is on the host's network"
        for port in published({name: service}):
            if port.host not in ("", "0", *own.values()):
                yield f"{name} has the fixed host port {port.host}"
        for path in map(_written_to, service.get("volumes") or []):
            if path and not Path(path).is_relative_to(own["DIR"]):
                yield f"{name} can write to the bind mount {path}"
    for kind in "volume", "network":
        for name, keys in (config.get(f"{kind}s") or {}).items():
            keys = keys or {}
            if keys.get("external") or STAND_IN not in keys.get("name", STAND_IN):
                yield f"the {kind} {name} is external, or has a fixed name"
            elif (keys.get("ipam") or {}).get("config") or "device" in keys.get("driver_opts", {}):
                yield f"the {kind} {name} has a fixed address"
