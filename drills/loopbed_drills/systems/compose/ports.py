"""The ports that a Compose project publishes, and moving them to ports of a copy's own."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from loopbed_core.errors import Invalid
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.compose.replicas import scale
from loopbed_drills.words import Variables, variable_for, variables_in


class Port(NamedTuple):
    service: str
    #: Nothing, if Docker picks it.
    host: str
    container: str
    protocol: str


def _port(service: str, written: Any) -> Port:
    if isinstance(written, Mapping):
        host, protocol = written.get("published") or "", written.get("protocol") or "tcp"
        return Port(service, str(host), str(written["target"]), protocol)
    numbers, _, protocol = str(written).partition("/")
    *hosts, container = numbers.split(":")
    return Port(service, hosts[-1] if hosts else "", container, protocol or "tcp")


def published(services: Mapping[str, Any]) -> list[Port]:
    return [
        _port(name, each) for name, keys in services.items() for each in keys.get("ports") or []
    ]


def by_name(services: Mapping[str, Any]) -> dict[str, Port]:
    """The TCP ports as `ports` may name them: `proxy` for a service's first, and `proxy-80`."""
    ports = [each for each in published(services) if each.protocol == "tcp"]
    firsts = {each.service: each for each in reversed(ports)}
    return {f"{each.service}-{each.container}": each for each in ports} | firsts


def _mentions(data: Any, number: str) -> bool:
    return bool(re.search(rf"\b{re.escape(number)}\b", json.dumps(data, default=str)))


def _to_move(
    file: SystemFile, services: Mapping[str, Any], variables: Variables
) -> dict[str, Port]:
    """By variable: the ports that `ports` names, and that the Compose files do not set from it."""
    named = {variable_for("PORT", name): port for name, port in by_name(services).items()}
    found = {
        name: named[name]
        for name in file.ports
        if name in named and not _mentions(services, variables[name])
    }
    for name, port in found.items():
        if scale(services[port.service]) > 1:
            with file.at("ports"):
                cause = (
                    f"{port.service} is scaled, so ${name} cannot be the port of all its replicas"
                )
                raise Invalid(f"{cause}; probe a service in front of them")
    return found


def close(services: Mapping[str, Any], keep: Callable[[Port], bool]) -> None:
    for name, keys in services.items():
        keys["ports"] = [each for each in keys.get("ports") or [] if keep(_port(name, each))]


def move(file: SystemFile, services: Mapping[str, Any], variables: Variables) -> dict[str, Port]:
    """Give the services the copy's ports, if the probe asks one. Returns those that were moved.

    Other fixed ports are closed, unless the system file speaks of them.
    """
    if not set(file.ports) & variables_in(json.dumps(file.document.data["probe"])):
        return {}
    moved, own = _to_move(file, services, variables), [variables[name] for name in file.ports]

    def is_needed(port: Port) -> bool:
        if port.host in own or not (port.host or moved):
            return True
        return bool(port.host) and port not in moved.values() and _mentions(commands, port.host)

    commands = {key: value for key, value in file.document.data.items() if key != "ports"}
    close(services, keep=is_needed)
    for name, port in moved.items():
        services[port.service]["ports"].append(f"127.0.0.1:{variables[name]}:{port.container}")
    return moved
