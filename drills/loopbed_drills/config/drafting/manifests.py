"""Finds the manifests in a folder, and tells of them what the draft asks of a Compose project."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from loopbed_core.errors import InputError, Invalid
from loopbed_drills.config.drafting.probe import EDITS, PROTOCOLS, URLS, Guess
from loopbed_drills.config.drafting.tiers import Group, Services, needed_by
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.systems.compose.ports import Port
from loopbed_drills.systems.kubernetes.manifests import (
    KUSTOMIZATIONS,
    Manifests,
    ServicePort,
    Workload,
    is_manifest,
)
from loopbed_drills.words import variable_for

_USUAL_FOLDERS = (".", "k8s", "kubernetes", "kube", "manifests", "deploy")


def _has_manifests(path: Path) -> bool:
    inside = list(path.iterdir()) if path.is_dir() else [path]
    return any(each.name in KUSTOMIZATIONS or is_manifest(each) for each in inside)


def found_among(given: Sequence[Path]) -> list[Path]:
    """With nothing given, the first of the usual folders that has any."""
    usual = [path for path in map(Path, _USUAL_FOLDERS) if _has_manifests(path)]
    return list(given) if any(map(_has_manifests, given)) else [] if given else usual[:1]


def read(paths: Sequence[Path]) -> Manifests:
    try:
        return Manifests([each.absolute() for each in paths], Secrets(found_in(os.environ)))
    except Invalid as problem:
        raise InputError(f"the manifests cannot be read: {problem}") from None


def _behind(manifests: Manifests, service: str) -> list[str]:
    [own] = (each for each in manifests.of("Service") if each["metadata"]["name"] == service)
    return [name for name, each in manifests.workloads.items() if each.is_behind(own)]


def _asked_by(manifests: Manifests, workload: Workload) -> Iterator[str]:
    """The workloads behind each Service that its pods, or their settings, name."""
    text = json.dumps(workload.pod)
    settings = manifests.of("ConfigMap", "Secret")
    text += json.dumps([each for each in settings if f'"{each["metadata"]["name"]}"' in text])
    words = set(re.findall(r"[a-z0-9-]+", text.lower().replace("_service_", " ").replace("_", "-")))
    for service in {port.service for port in manifests.ports.values()} & words:
        yield from _behind(manifests, service)


def as_services(manifests: Manifests) -> Services:
    return {
        name: {
            "image": each.pod["containers"][0].get("image", ""),
            "scale": each.replicas,
            "depends_on": list(_asked_by(manifests, each)),
        }
        for name, each in manifests.workloads.items()
    }


def guess(manifests: Manifests, services: Services, groups: Sequence[Group]) -> Guess | None:
    """A Service that is open to the outside comes first, and then one that needs the most."""
    group_of = {name: group for group in groups for name in group.services}
    routes = json.dumps([each.get("spec") for each in manifests.of("Ingress", "HTTPRoute")])
    specs = {each["metadata"]["name"]: each["spec"] for each in manifests.of("Service")}
    by_port = {port: name for name, port in reversed(manifests.ports.items())}

    def rank(port: ServicePort) -> tuple[bool, int, int, bool, int]:
        spec, own = specs[port.service], _behind(manifests, port.service)
        is_open = f'"{port.service}"' in routes or spec.get("type", "ClusterIP") != "ClusterIP"
        known = [*PROTOCOLS, str(port.port)].index(str(port.port))
        is_narrow = spec.get("clusterIP") == "None"
        return not is_open, -len(needed_by(services, own)), known, is_narrow, len(port.service)

    if not (ports := [port for port in by_port if _behind(manifests, port.service)]):
        return None
    best = min(ports, key=rank)
    protocol = PROTOCOLS.get(str(best.port), "http")
    (kind, pattern), name = URLS[protocol], by_port[best]
    url = pattern.format(f"127.0.0.1:${variable_for('PORT', name)}")
    front, port = (
        group_of[_behind(manifests, best.service)[0]],
        Port(name, "", str(best.port), "tcp"),
    )
    return Guess(front, [port], [name], kind, url, EDITS.get(protocol, ""))
