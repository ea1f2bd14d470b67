"""Which of a project's published ports its clients ask, and in what protocol."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from loopbed_drills.config.drafting.tiers import Group, Services, needed_by, words_of
from loopbed_drills.systems.compose.containers import dependencies
from loopbed_drills.systems.compose.mounts import Mount
from loopbed_drills.systems.compose.ports import Port, by_name, published
from loopbed_drills.systems.compose.project import Config
from loopbed_drills.systems.compose.replicas import scale
from loopbed_drills.words import Variables, variable_for

PROXIES = {"proxy", "haproxy", "nginx", "traefik", "caddy", "envoy", "lb", "gateway", "pgbouncer"}
#: By a container's port, the likeliest to be the clients' first. Any other is taken for HTTP.
PROTOCOLS = {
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
#: These speak HTTP, unless they are given a `stream` block.
_WEB_SERVERS = {"nginx", "caddy"}
_SOFTWARE = {
    "postgres": {
        "postgres",
        "postgresql",
        "postgis",
        "timescaledb",
        "patroni",
        "spilo",
        "pgbouncer",
    },
    "redis": {"redis", "valkey"},
    "tcp": {"mysql", "mariadb", "galera", "mongo", "mongodb"},
}
#: What stands beside a database, and takes none of its clients' requests.
_BESIDE = {"etcd", "consul", "zookeeper", "sentinel", "exporter", "pgadmin", "adminer"}
_MOST_FILES, _LONGEST_FILE = 50, 65_536
URLS = {
    "http": ("http", "http://{}/"),
    "https": ("http", "https://{}/"),
    "postgres": ("postgres", "postgresql://postgres:$PGPASSWORD@{}/postgres"),
    "redis": ("redis", "redis://{}"),
    "etcd": ("etcd", "http://{}"),
    "tcp": ("tcp", "{}"),
}
EDITS = {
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


def _settings(config: Config, name: str) -> Iterator[str]:
    """What may tell its servers or its password: its keys, and the files that it is given."""
    keys = config["services"][name]
    yield from (str(keys.get(key, "")) for key in ("command", "environment"))
    given = [config["configs"][each["source"]] for each in keys.get("configs") or []]
    yield from (each.get("content", "") for each in given)
    places = [each.source for each in map(Mount.of, keys.get("volumes") or []) if each.is_bind]
    files = [Path(each) for each in (*places, *(own.get("file") for own in given)) if each]
    folders = [*files, Path(keys["build"]["context"])] if "build" in keys else files
    for folder in folders:
        files += islice(
            (p for end in ("cfg", "conf") for p in folder.glob(f"*.{end}")), _MOST_FILES
        )
    for path in files:
        with contextlib.suppress(OSError):
            if path.is_file() and path.stat().st_size < _LONGEST_FILE:
                yield re.sub(r"#.*", "", path.read_text(errors="replace"))


def _all_settings(config: Config, services: Services) -> Iterator[str]:
    return (text for name in services for text in _settings(config, name))


def _behind(config: Config, services: Services, proxy: str) -> str | None:
    """The protocol of the database that a proxy stands before, if it stands before nothing else."""
    text, others = "\n".join(_settings(config, proxy)), services.keys() - {proxy}
    if words_of(proxy, services[proxy]) & _WEB_SERVERS and not re.search(r"\bstream\s*\{", text):
        return None
    named = others & set(re.findall(r"([\w.-]+):\d", text))
    servers = named or others & dependencies(services[proxy]).keys() or others
    kinds = set()
    for words in (words_of(name, services[name]) for name in servers):
        if words.isdisjoint(_BESIDE):
            kinds.add(next((kind for kind, known in _SOFTWARE.items() if words & known), None))
    ports = {
        PROTOCOLS.get(n) for name in named for n in re.findall(rf"{re.escape(name)}:(\d+)", text)
    }
    if len(ports) == 1 and ports <= {*_SOFTWARE}:  # an image of the user's own tells nothing
        return ports.pop()
    return kinds.pop() if len(kinds) == 1 else None


def _protocol(port: Port, front: Group, config: Config, services: Services) -> str:
    """A proxy's port does not tell its protocol, but what stands behind the proxy does."""
    behind = _behind(config, services, port.service) if front.words & PROXIES else None
    return behind or PROTOCOLS.get(port.container, "http")


def guess(
    config: Config, services: Services, groups: Sequence[Group], own: Variables
) -> Guess | None:
    """None if no port would go on answering when a member is lost."""
    group_of = {name: group for group in groups for name in group.services}
    named = by_name(services).values()
    ports = [
        port
        for port in published(services)
        if port in named and port.container.isdecimal() and scale(services[port.service]) == 1
    ]

    def rank(port: Port) -> tuple[bool, bool, int]:
        is_ahead = any(group_of[name].has_spares for name in needed_by(services, [port.service]))
        known = [*PROTOCOLS, port.container].index(port.container)
        return not is_ahead, not group_of[port.service].words & PROXIES, known

    # Of our probes, only that of etcd moves from one member to the next by itself.
    usable = [p for p in ports if not group_of[p.service].has_spares or p.container == "2379"]
    if not usable:
        return None
    best = min(usable, key=rank)
    front = group_of[best.service]
    asked = [p for p in usable if p.service in front.services and p.container == best.container]
    asked = asked if front.has_spares else [best]
    names = [_name(port, services, own) for port in asked]
    protocol = _protocol(best, front, config, services)
    kind, pattern = URLS[protocol]
    urls = [pattern.format(f"127.0.0.1:${variable_for('PORT', name)}") for name in names]
    edit = EDITS.get(protocol, "")
    if kind == "redis" and any("requirepass" in text for text in _all_settings(config, services)):
        urls = [url.replace("//", "//:$REDIS_PASSWORD@") for url in urls]
        edit = "set REDIS_PASSWORD in your environment"
    return Guess(front, asked, names, kind, urls if kind == "etcd" else urls[0], edit)
