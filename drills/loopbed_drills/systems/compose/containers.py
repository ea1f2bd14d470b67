"""What Docker says of a container, and the order in which a project's containers come back."""

from __future__ import annotations

import contextlib
import graphlib
import ipaddress
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

_NANOSECONDS = 1e9
#: Docker's own, for a health check that leaves them out.
_INTERVAL = _TIMEOUT = 30 * _NANOSECONDS
_RETRIES = 3
#: A socket's state in /proc/net/tcp.
_LISTENING = "0A"
#: The seconds after which Docker takes a start to have succeeded.
STEADY_AFTER = 10
#: The keys by which a service may join a namespace of another.
SHARED_NAMESPACES = ("network_mode", "pid", "ipc")


def networks(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those from which it can be disconnected."""
    joined = attributes["NetworkSettings"]["Networks"]
    return {name: each for name, each in joined.items() if name not in ("host", "none")}


def open_ports(attributes: Mapping[str, Any]) -> int:
    """The TCP ports on which it listens; 0 if the engine runs on another machine."""
    process, ports = Path(f"/proc/{attributes['State']['Pid']}"), set()
    with contextlib.suppress(OSError):
        if networks(attributes) and attributes["Id"] in (process / "cgroup").read_text():
            for table in process.glob("net/tcp*"):
                rows = map(str.split, table.read_text().splitlines())
                ports |= {row[1].rpartition(":")[2] for row in rows if row[3] == _LISTENING}
    return len(ports)


def network_owner(attributes: Mapping[str, Any]) -> str | None:
    """For a sidecar: the id of the container whose network it uses."""
    kind, _, owner = attributes["HostConfig"]["NetworkMode"].partition(":")
    return owner if kind == "container" else None


def shares_with(attributes: Mapping[str, Any], mode: str, owners: Collection[str]) -> bool:
    """Whether it is a sidecar in that namespace, such as `PidMode`, of one of these containers."""
    return attributes["HostConfig"][mode].removeprefix("container:") in owners


def host(services: Mapping[str, Any], name: str) -> str:
    """The service whose network this one uses: its own, unless it is a sidecar."""
    mode = services[name].get("network_mode") or ""
    return host(services, mode.removeprefix("service:")) if mode.startswith("service:") else name


def has_network(service: Mapping[str, Any]) -> bool:
    """Whether it has addresses of its own."""
    mode = service.get("network_mode") or ""
    return mode not in ("host", "none") and not mode.startswith(("service:", "container:"))


def address(joined: Mapping[str, Any]) -> int:
    return int(ipaddress.ip_address(joined.get("IPAddress") or "0.0.0.0"))


def time_to_be_healthy(attributes: Mapping[str, Any]) -> float:
    """The seconds after which Docker itself would call it unhealthy."""
    check = attributes["Config"].get("Healthcheck")
    if not check or check.get("Test") == ["NONE"]:
        return 0.0
    one_try = (check.get("Interval") or _INTERVAL) + (check.get("Timeout") or _TIMEOUT)
    total = check.get("StartPeriod", 0) + one_try * (check.get("Retries") or _RETRIES)
    return float(total / _NANOSECONDS)


def dependencies(service: Mapping[str, Any]) -> dict[str, str]:
    """The services that must start before this one, each with its condition."""
    found = {}
    for key in SHARED_NAMESPACES:
        if (mode := service.get(key) or "").startswith("service:"):
            found[mode.removeprefix("service:")] = "service_started"
    given = service.get("depends_on") or {}
    for name in given:
        keys = given[name] if isinstance(given, Mapping) else {}
        found[name] = keys.get("condition", "service_started")
    return found


def optional(services: Mapping[str, Any]) -> set[str]:
    """The services that are only ever depended on with `required: false`."""
    needs = [
        (name, own.get("required", True))
        for keys in services.values()
        if isinstance(given := keys.get("depends_on"), Mapping)
        for name, own in given.items()
    ]
    return {name for name, _ in needs} - {name for name, required in needs if required}


def is_restarting(attributes: Mapping[str, Any]) -> bool:
    """Whether its restart policy has yet to get it to stay up, by Docker's own measure of that."""
    state = attributes["State"]
    if state["Status"] == "restarting":
        return True
    uptime = datetime.now(UTC) - datetime.fromisoformat(state["StartedAt"])
    is_new = state["Status"] == "running" and uptime.total_seconds() < STEADY_AFTER
    return bool(attributes["RestartCount"] and is_new)


def start_order(services: Mapping[str, Any], addresses: Mapping[str, int]) -> Iterator[str]:
    """As `depends_on` asks; else by address, since Docker hands out the lowest that is free."""
    graph = graphlib.TopologicalSorter({name: dependencies(services[name]) for name in services})
    graph.prepare()
    ready: set[str] = set()
    while ready := ready | set(graph.get_ready()):
        first = min(ready, key=lambda name: (addresses.get(name, -1), name))
        ready.remove(first)
        graph.done(first)
        yield first
