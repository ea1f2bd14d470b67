"""Makes a project's config that of a copy: all that Compose makes gets a name of the copy's own."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from loopbed_drills.systems.compose.containers import SHARED_NAMESPACES
from loopbed_drills.systems.compose.mounts import Mount
from loopbed_drills.systems.compose.ports import published
from loopbed_drills.systems.compose.project import Config
from loopbed_drills.systems.compose.replicas import scale
from loopbed_drills.words import Variables

#: Another driver would keep the lines from us, or send them to the user's log server.
_LOGGING = {"driver": "json-file", "options": {"max-size": "20m", "max-file": "2"}}


def _networks(service: Mapping[str, Any]) -> dict[str, Any]:
    given = service.get("networks") or ({} if service.get("network_mode") else ["default"])
    return {name: (given[name] if isinstance(given, Mapping) else {}) or {} for name in given}


def _used(config: Config, kind: str) -> dict[str, Any]:
    """The `volumes` or `networks` that some service uses."""
    services = config["services"].values()
    names = {name for keys in services for name in _networks(keys)}
    if kind == "volumes":
        names = {Mount.of(each).source for keys in services for each in keys.get("volumes") or []}
    return {name: keys or {} for name, keys in (config.get(kind) or {}).items() if name in names}


def fixed_names(config: Config, project: str) -> set[str]:
    """Those of the user's own containers, volumes and networks, which no copy keeps."""
    names = [keys.get("container_name") for keys in config["services"].values()]
    for kind in "volumes", "networks":
        names += [k.get("name") for k in _used(config, kind).values() if not k.get("external")]
    return {name for name in names if name and project not in name}


def _refer_to_services(service: dict[str, Any], by_container: Mapping[str, str]) -> None:
    for key in SHARED_NAMESPACES:
        kind, _, name = str(service.get(key)).partition(":")
        if kind == "container" and name in by_container:
            service[key] = f"service:{by_container[name]}"
    for index, written in enumerate(service.get("volumes_from") or []):
        name, colon, mode = re.sub("^(service|container):", "", written).partition(":")
        if not written.startswith("container:"):  # version 1 prints a form that 2 does not take
            service["volumes_from"][index] = name + colon + mode
        elif name in by_container:
            service["volumes_from"][index] = by_container[name] + colon + mode
    for link in list(service.get("external_links") or []):
        name, _, alias = link.partition(":")
        if name in by_container:
            service["external_links"].remove(link)
            service.setdefault("links", []).append(f"{by_container[name]}:{alias or name}")


def usual_names(users_project: str, service: str, number: object = 1) -> list[str]:
    """Those of a container with no `container_name`, under either version of Compose."""
    return [mark.join([users_project, service, str(number)]) for mark in "-_"]


def _rename_containers(services: Mapping[str, Any], users_project: str) -> None:
    named = {k["container_name"]: name for name, k in services.items() if "container_name" in k}
    for service, keys in services.items():
        _refer_to_services(keys, named)
        usual = usual_names(users_project, service) if scale(keys) == 1 else []
        names = [keys.pop("container_name")] if "container_name" in keys else usual
        if networks := _networks(keys):
            keys["networks"] = {
                network: own | {"aliases": sorted({*own.get("aliases", []), *names})}
                for network, own in networks.items()
            }


def isolate(config: Config, users_project: str) -> None:
    """Change it so, but for its images and its bind mounts."""
    config.pop("name", None)
    for kind in "volumes", "networks":
        config[kind] = _used(config, kind)
        for keys in config[kind].values():
            if not keys.get("external"):
                keys.pop("name", None)
                (keys.get("driver_opts") or {}).pop("com.docker.network.bridge.name", None)
    for keys in config["services"].values():
        keys["logging"] = _LOGGING
    _rename_containers(config["services"], users_project)


def _reaches_out(service: Mapping[str, Any], own: Variables) -> Iterator[str]:
    joined = [str(service.get(key)) for key in SHARED_NAMESPACES] + service.get("volumes_from", [])
    others = [each.split(":")[1] for each in joined if each.startswith("container:")]
    others += [link.partition(":")[0] for link in service.get("external_links") or []]
    yield from (f"uses the container {name}" for name in others)
    has_ports = any(name.startswith("PORT_") and own[name] in str(service) for name in own)
    if service.get("network_mode") == "host" and not has_ports:
        yield "is on the machine's own network"
    if not re.fullmatch("host|none|bridge|default|.*:.*|", mode := service.get("network_mode", "")):
        yield f"is on the network {mode}"
    if service.get("provider"):
        yield "is made by a provider"
    if service.get("devices"):
        yield "has devices of the machine"
    if service.get("use_api_socket"):
        yield "has Docker's socket"


def the_users(config: Config, own: Variables) -> Iterator[str]:
    """What a copy that is isolated still shares with its user, bind mounts aside."""
    for name, keys in config["services"].items():
        yield from (f"{name} {what}" for what in _reaches_out(keys, own))
    for kind in "volume", "network":
        for name, keys in config[f"{kind}s"].items():
            options = keys.get("driver_opts") or {}
            if keys.get("external"):
                yield f"the {kind} {keys.get('name', name)} is external"
            elif options.get("type") != "tmpfs" and options.keys() & {"device", "parent"}:
                yield f"the {kind} {name} is on a device"
            elif kind == "volume" and options and keys.get("driver", "local") != "local":
                yield f"the volume {name} is stored by the driver {keys['driver']}"


def clashes(config: Config, own: Variables) -> Iterator[str]:
    """What two instances of the project cannot both have. `own` are the variables of a copy."""
    for port in published(config["services"]):
        if port.host not in ("", "0", *own.values()):
            yield f"{port.service} has the fixed host port {port.host}"
    for name, keys in config["networks"].items():
        if (keys.get("ipam") or {}).get("config"):
            yield f"the network {name} has fixed addresses"
