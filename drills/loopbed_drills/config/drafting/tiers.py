"""Which services of a Compose project stand in for each other."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from loopbed_drills.systems.compose import containers
from loopbed_drills.systems.compose.replicas import replicas, scale

Services = Mapping[str, Any]

#: Software of which one member leads, and that of it which needs a majority.
_QUORUMS = ("etcd", "consul", "zookeeper", "sentinel", "mongo", "mongodb")
_LED = ("postgres", "postgresql", "patroni", "spilo", "redis", "valkey", "mysql", "mariadb")
#: What is only named after a database.
_TOOLS = ("exporter", "express", "commander", "insight", "admin", "ui", "backup")


def words_of(name: str, service: Mapping[str, Any]) -> set[str]:
    """Those in its name and in its image's, which tell what it runs."""
    image = service.get("image", "").rpartition("/")[2].partition(":")[0]
    return set(re.findall("[a-z]+", f"{name} {image}".lower()))


@dataclass(frozen=True)
class Group:
    """What becomes a tier."""

    name: str
    services: list[str]
    members: list[str]
    words: set[str]

    @property
    def has_spares(self) -> bool:
        return len(self.members) > 1

    @property
    def is_led(self) -> bool:
        return not self.words.isdisjoint((*_QUORUMS, *_LED))

    @property
    def is_database(self) -> bool:
        return self.is_led and self.words.isdisjoint(_TOOLS)

    @property
    def need(self) -> int:
        majority = not self.words.isdisjoint(_QUORUMS) and len(self.members) > 2
        return len(self.members) // 2 + 1 if majority else 1


def lasting(services: Services) -> dict[str, Any]:
    """Those that are not awaited to finish."""
    awaited = {
        name
        for keys in services.values()
        for name, condition in containers.dependencies(keys).items()
        if condition == "service_completed_successfully"
    }
    return {name: keys for name, keys in services.items() if name not in awaited and scale(keys)}


def _image(service: Mapping[str, Any]) -> object:
    build = service.get("build")
    if isinstance(build, Mapping):
        return build.get("context"), build.get("dockerfile") or "Dockerfile", build.get("target")
    return build or service.get("image")


def _in_order(name: str) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def groups(services: Services) -> Iterator[Group]:
    """Services of one image whose names differ only in a last number, or letter, are one group."""
    alike: dict[tuple[str, object], list[str]] = defaultdict(list)
    for name in sorted(services, key=_in_order):
        stem = re.sub(r"(?<=.)([-_.]?\d+|[-_.][a-z])$", "", name)
        alike[stem, _image(services[name])].append(name)
    taken: set[str] = set()
    for (stem, _), names in alike.items():
        name = (stem if len(names) > 1 else names[0]).replace(".", "-")
        while name in taken:
            name += "-other"
        taken.add(name)
        members = [
            member
            for each in names
            for member in (replicas(each, services[each]) if scale(services[each]) > 1 else [each])
        ]
        yield Group(name, names, members, words_of(names[0], services[names[0]]))


def needed_by(services: Services, first: Collection[str]) -> set[str]:
    """These services, and all that they depend on."""
    found, waiting = set[str](), list(first)
    while waiting:
        if (name := waiting.pop()) in services and name not in found:
            found.add(name)
            waiting += containers.dependencies(services[name])
            waiting += [link.partition(":")[0] for link in services[name].get("links") or []]
    return found
