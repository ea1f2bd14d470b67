"""What can be found wrong with `network`, `clients` and the faults that need them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

from loopbed_core.drills import PROBES
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.faults.abilities import Filters
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import kinds, users
from loopbed_drills.systems.compose import containers
from loopbed_drills.systems.network.private import needs_user_namespace
from loopbed_drills.words import variable_for


def _check_hosts(file: SystemFile) -> None:
    for member, parts in file.members.items():
        for index, part in enumerate(parts):
            if file.hosts[part] != member:
                with file.at("members", member, index):
                    cause = f"{quoted(part)} is in {quoted(file.hosts[part])} too"
                    raise Invalid(f"{cause}, but on a private network it can have only one host")
    for name, host in file.hosts.items():
        if host == PROBES or (name == host and name not in file.parts(host)):
            with file.at("processes", name):
                raise Invalid(f"another host is called {quoted(host)} too; rename this one")
    for name, host in [*file.hosts.items(), *((host, host) for host in file.hosts.values())]:
        if file.host_variables[variable := variable_for("HOST", name)] != file.addresses[host]:
            with file.at("processes"):
                raise Invalid(f"two hosts would be ${variable}; rename {quoted(name)}")


def check_clients(file: SystemFile, parts: Collection[str], host: Callable[[str], str]) -> None:
    for index, name in enumerate(file.clients):
        with file.at("clients", index):
            if name not in parts and name not in file.members:
                raise Invalid(f"there is no {quoted(name)}; {hint(name, [*parts, *file.members])}")
    clients = file.parts(*file.clients)
    for index, name in enumerate(file.clients):
        hosts = set(map(host, file.parts(name)))
        if others := [part for part in parts if host(part) in hosts and part not in clients]:
            with file.at("clients", index):
                cause = f"{quoted(name)} shares its host with {', '.join(others)}"
                raise Invalid(f"{cause}; list them all, or give it a host of its own")


def _splits(file: SystemFile) -> list[str]:
    return [name for name in kinds.fault_shares(file) if file.known_faults[name].needs is Filters]


def check_processes(file: SystemFile) -> None:
    if file.clients and not (file.network or file.compose or file.kubernetes):
        with file.at("clients"):
            raise Invalid("needs `network: private`, `compose` or `kubernetes`")
    if not file.network:
        return
    with file.at("network"):
        if not file.processes:
            raise Invalid("is only for `processes`")
    _check_hosts(file)
    check_clients(file, file.processes, file.hosts.__getitem__)
    with file.at("network"):
        if needs_user_namespace() and users.is_root() and file.users:
            raise Invalid("cannot change `user` here, since root lacks CAP_SYS_ADMIN")


def check_compose(file: SystemFile, spec: ServiceSpec, services: Mapping[str, Any]) -> None:
    check_clients(file, services, lambda name: containers.host(services, name))
    members = [member for member, tier in spec.tier_of.items() if tier.drill and tier.spares]
    for fault in _splits(file):
        for name in services.keys() - set(file.parts(*file.clients)) | set(file.parts(*members)):
            host = services[containers.host(services, name)]
            unplugged = host.get("network_mode") == "none" and name not in file.parts(*members)
            if not (containers.has_network(host) or unplugged):
                with file.at(*file.place_of(fault)):
                    advice = "give it one, or list it in `clients` if it is no member"
                    raise Invalid(f"{quoted(name)} has no network of its own to cut; {advice}")
