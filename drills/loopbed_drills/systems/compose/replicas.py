"""The replicas of a scaled Compose service, each of which may be a part of its own: `web#2`."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from loopbed_drills.systems.compose import containers


def scale(service: Mapping[str, Any]) -> int:
    return int(service.get("scale", (service.get("deploy") or {}).get("replicas", 1)))


def replicas(name: str, service: Mapping[str, Any]) -> list[str]:
    return [f"{name}#{number + 1}" for number in range(scale(service))]


def service_of(part: str) -> str:
    return part.partition("#")[0]


def by_part(services: Mapping[str, Any], named: Collection[str]) -> dict[str, Any]:
    """The services, with its replicas in the place of each one of which a replica is named."""
    split = {service_of(part) for part in named if "#" in part}
    parts = {
        name: (replicas(name, keys) or [name]) if name in split else [name]
        for name, keys in services.items()
    }

    def referring_to_parts(keys: Mapping[str, Any]) -> dict[str, Any]:
        own = dict(keys)
        own["depends_on"] = {
            part: {"condition": condition}
            for name, condition in containers.dependencies(keys).items()
            for part in parts.get(name, [])
        }
        for key in containers.SHARED_NAMESPACES:
            if (mode := keys.get(key) or "").startswith("service:"):
                own[key] = f"service:{parts[mode.removeprefix('service:')][0]}"
        return own

    return {part: referring_to_parts(services[name]) for name in services for part in parts[name]}


def surprises(parts: Mapping[str, Any], broken: Collection[str]) -> Iterator[str]:
    """Where members and replicas do not match one to one."""
    for name, keys in parts.items():
        if name in broken and "#" not in name and scale(keys) > 1:
            yield (
                f"{name} has {scale(keys)} replicas, and is broken whole; "
                f"to break them one by one, name the members {name}#1, {name}#2 and so on"
            )
    drilled = set(map(service_of, broken))
    if spared := [name for name in parts if service_of(name) in drilled and name not in broken]:
        yield f"no drilled member is {' or '.join(spared)}, so that was never broken"
