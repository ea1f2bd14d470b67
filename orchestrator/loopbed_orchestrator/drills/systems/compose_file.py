"""A user's Compose file, as Compose itself reads it."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.system.children import last_lines
from loopbed_orchestrator.drills.system_file import SystemFile
from loopbed_orchestrator.drills.systems.base import stand_ins
from loopbed_orchestrator.drills.words import expand, find_program

_STAND_IN = "loopbed-project"


@cache
def _tool(docker: str | None, standalone: str | None) -> list[str]:
    if (
        docker
        and not subprocess.run([docker, "compose", "version"], capture_output=True).returncode
    ):
        return [docker, "compose"]
    if not standalone:
        raise InfrastructureError("`compose` needs `docker compose` or `docker-compose`")
    return [standalone]


def _path(system: SystemFile) -> str:
    return str(system.folder / expand(system.compose or "", {}))


def compose_command(system: SystemFile, project: str) -> list[str]:
    tool = _tool(*(find_program(name, system.folder) for name in ("docker", "docker-compose")))
    return [*tool, "-p", project, "-f", _path(system)]


def project_variables(system: SystemFile, project: str = _STAND_IN) -> dict[str, str]:
    """With these, Compose in a user's command finds the copy."""
    return (
        {"COMPOSE_PROJECT_NAME": project, "COMPOSE_FILE": _path(system)} if system.compose else {}
    )


def read_compose(system: SystemFile) -> dict[str, Any]:
    command = compose_command(system, _STAND_IN)
    done = subprocess.run(
        [*command, "config"],
        cwd=system.folder,
        env=os.environ | stand_ins(system),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    with system.at("compose"):
        if unset := re.search(r"The \W*(\w+)\W* variable is not set", done.stderr):
            with open(command[-1], errors="replace") as file:
                lines = [
                    n for n, text in enumerate(file, 1) if re.search(rf"\$\W?{unset[1]}", text)
                ]
            where = f", line {lines[0]}" if lines else ""
            raise Invalid(f"{system.compose}{where}: the variable ${unset[1]} is not set")
        if done.returncode:
            raise Invalid(last_lines(" ".join(done.stderr.split())[-400:]))
        config: dict[str, Any] = yaml.safe_load(done.stdout)
        if not config.get("services"):
            raise Invalid(f"{system.compose} has no services")
    return config


def _published(port: Any) -> str:
    if isinstance(port, Mapping):
        return str(port.get("published") or "")
    *host, _ = str(port).split(":")
    return host[-1] if host else ""


def _written_to(volume: Any) -> str:
    """The host's path, if it is a writable bind mount."""
    if isinstance(volume, Mapping):
        writable = volume.get("type") == "bind" and not volume.get("read_only")
        return str(volume["source"]) if writable else ""
    source, *rest = volume.split(":")
    return source if rest and os.path.isabs(source) and "ro" not in rest[-1].split(",") else ""


def shared_things(system: SystemFile, config: Mapping[str, Any]) -> Iterator[str]:
    """What two copies would have to share."""
    own = stand_ins(system)
    for name, service in config["services"].items():
        if "container_name" in service:
            yield f"{name} has a container_name"
        if service.get("network_mode") == "host" and not system.ports:
            yield f"{name} is on the host's network"
        for port in map(_published, service.get("ports") or []):
            if port not in ("", "0", *own.values()):
                yield f"{name} has the fixed host port {port}"
        for path in map(_written_to, service.get("volumes") or []):
            if path and not Path(path).is_relative_to(own["DIR"]):
                yield f"{name} can write to the bind mount {path}"
    for kind in "volume", "network":
        for name, keys in (config.get(f"{kind}s") or {}).items():
            keys = keys or {}
            if keys.get("external") or _STAND_IN not in keys.get("name", _STAND_IN):
                yield f"the {kind} {name} is external, or has a fixed name"
            elif (keys.get("ipam") or {}).get("config") or "device" in keys.get("driver_opts", {}):
                yield f"the {kind} {name} has a fixed address"
