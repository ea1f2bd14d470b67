"""Which of a project's published ports its clients ask, and in what protocol."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from loopbed_drills.config.drafting.tiers import Group, Services, needed_by
from loopbed_drills.systems.compose.ports import Port, by_name, published
from loopbed_drills.systems.compose.replicas import scale
from loopbed_drills.words import Variables, variable_for

_PROXIES = {"proxy", "haproxy", "nginx", "traefik", "caddy", "envoy", "lb", "gateway", "pgbouncer"}
#: By a container's port, the likeliest to be the clients' first. Any other is taken for HTTP.
_PROTOCOLS = {
    "80": "http",
    "5432": "postgres",
    "6432": "postgres",
    "6379": "redis",
    "2379": "etcd",
    "8000": "http",
    "3000": "http",
    "5000": "http",
    "8080": "http",
    "443": "https",
    **dict.fromkeys(("3306", "5672", "1883", "9092", "11211", "27017"), "tcp"),
}
_SOFTWARE = {"postgres": {"postgres", "patroni", "spilo"}, "redis": {"redis", "valkey"}}
_URLS = {
    "http": ("http", "http://{}/"),
    "https": ("http", "https://{}/"),
    "postgres": ("postgres", "postgresql://postgres:$PGPASSWORD@{}/postgres"),
    "redis": ("redis", "redis://{}"),
    "etcd": ("etcd", "http://{}"),
    "tcp": ("tcp", "{}"),
}
_EDITS = {
    "https": "if the certificate is your own, name its authority's file under `ca` in the probe",
    "postgres": "check the user and database in the probe, and set PGPASSWORD in your environment",
    "tcp": "the probe only connects, which a proxy or a frozen server allows too; "
    "give it a real request, such as a `command`",
}


@dataclass(frozen=True)
class Guess:
    #: The tier that clients ask.
    front: Group
    ports: list[Port]
    #: As `ports` names them.
    names: list[str]
    kind: str
    asks: str | list[str]
    #: What the user must see to first.
    edit: str


def _name(port: Port, services: Services, own: Variables) -> str:
    for variable, value in own.items():
        if port.host == value:
            return variable.removeprefix("PORT_").lower()
    return min((name for name, each in by_name(services).items() if each == port), key=len)


def _protocol(port: Port, front: Group, spared: Sequence[Group]) -> str:
    """A proxy in front of nothing but a database speaks that database's protocol on any port."""
    for protocol, words in _SOFTWARE.items():
        stores = [each for each in spared if each.words & words]
        if stores and front.words & _PROXIES and all(each.is_led for each in spared):
            return protocol
    return _PROTOCOLS.get(port.container, "http")


def guess(services: Services, groups: Sequence[Group], own: Variables) -> Guess | None:
    """None if no port would go on answering when a member is lost."""
    group_of = {name: group for group in groups for name in group.services}
    spared = [group for group in groups if group.has_spares]
    named = by_name(services).values()
    ports = [
        port
        for port in published(services)
        if port in named and port.container.isdecimal() and scale(services[port.service]) == 1
    ]

    def rank(port: Port) -> tuple[bool, bool, int]:
        is_ahead = any(group_of[name].has_spares for name in needed_by(services, [port.service]))
        known = [*_PROTOCOLS, port.container].index(port.container)
        return not is_ahead, not group_of[port.service].words & _PROXIES, known

    # Of our probes, only that of etcd moves from one member to the next by itself.
    usable = [p for p in ports if not group_of[p.service].has_spares or p.container == "2379"]
    if not usable:
        return None
    best = min(usable, key=rank)
    front = group_of[best.service]
    asked = [p for p in usable if p.service in front.services and p.container == best.container]
    asked = asked if front.has_spares else [best]
    names = [_name(port, services, own) for port in asked]
    protocol = _protocol(best, front, spared)
    kind, pattern = _URLS[protocol]
    urls = [pattern.format(f"127.0.0.1:${variable_for('PORT', name)}") for name in names]
    edit = _EDITS.get(protocol, "")
    return Guess(front, asked, names, kind, urls if kind == "etcd" else urls[0], edit)
