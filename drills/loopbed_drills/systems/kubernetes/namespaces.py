"""Namespaces of our own: their names and labels say whose they are, so that they can be removed."""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace
from pathlib import Path

from loopbed_core.errors import InfrastructureError, quoted
from loopbed_core.system.owner import is_orphaned, owner_label
from loopbed_drills.systems.kubernetes.kubectl import Kubectl

_OWNER = "loopbed/owner"
#: In a copy's folder: how `loopbed clean` reaches its cluster.
_NOTE = "cluster.json"
_TO_GO = 20
#: The contexts in which this process may make namespaces, and may have made some.
_in_use: set[str] = set()


def check_access(kubectl: Kubectl) -> None:
    """Before anything is made that could not be removed."""
    if kubectl.context in _in_use:
        return
    context = f"the context {quoted(kubectl.context)}"
    try:
        kubectl.run("get", "--raw=/version", "--request-timeout=5s")
    except InfrastructureError as error:
        raise InfrastructureError(f"the cluster of {context} cannot be reached: {error}") from None
    for verb in "create", "list", "delete":
        try:
            kubectl.run("auth", "can-i", verb, "namespaces")
        except InfrastructureError:
            cause = f"the user of {context} lacks the right to {verb} namespaces"
            raise InfrastructureError(f"{cause}, and each copy is one") from None
    _in_use.add(kubectl.context)


def create(kubectl: Kubectl, labels: Mapping[str, str], folder: Path) -> None:
    (folder / _NOTE).write_text(json.dumps([kubectl.context, kubectl.config]))
    metadata = {"name": kubectl.namespace, "labels": {**labels, _OWNER: owner_label()}}
    kubectl.create({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})


def noted_in(folder: Path) -> Kubectl | None:
    """Anyone can make such a folder, and a kubeconfig can run programs."""
    if not (os.path.isfile(note := folder / _NOTE) and note.stat().st_uid == os.geteuid()):
        return None
    context, config = json.loads(note.read_text())
    return Kubectl(context, config=config)


def begin_removal(kubectl: Kubectl) -> None:
    """Its pods get no time to end, since a copy has nothing worth saving."""
    kubectl.run("delete", "namespace", kubectl.namespace, "--ignore-not-found", "--wait=false")
    with contextlib.suppress(InfrastructureError):  # then they go with it, but later
        kubectl.run("delete", "pods", "--all", "--grace-period=1", "--wait=false")


def _owned(kubectl: Kubectl, is_chosen: Callable[[str], bool]) -> dict[str, bool]:
    """By name: whether it is on its way out."""
    found = (each["metadata"] for each in kubectl.items("namespaces", f"--selector={_OWNER}"))
    return {
        each["name"]: "deletionTimestamp" in each
        for each in found
        if each["name"].startswith(f"loopbed-{each['labels'][_OWNER]}-")
        and is_chosen(each["labels"][_OWNER])
    }


def _await_gone(kubectl: Kubectl, names: Set[str]) -> None:
    deadline = time.monotonic() + _TO_GO
    while names and (names := names & _owned(kubectl, bool).keys()):
        if time.monotonic() > deadline:
            raise InfrastructureError(f"the cluster has yet to remove the namespace {min(names)}")
        time.sleep(0.5)


def remove_orphaned(kubectl: Kubectl, spared: Set[str]) -> Iterator[str]:
    """Those of runs that are dead. Yields what it has removed."""
    names = _owned(kubectl, is_orphaned).keys() - spared
    for name in names:
        begin_removal(replace(kubectl, namespace=name))
    _await_gone(kubectl, names)
    yield from (f"namespace {name}" for name in sorted(names))


def await_own(kubectl: Kubectl) -> None:
    """At the end of a run. Those of another run in this process are not on their way out."""
    try:
        going = _owned(kubectl, owner_label().__eq__) if kubectl.context in _in_use else {}
        _await_gone(kubectl, {name for name, is_going in going.items() if is_going})
    except InfrastructureError as error:
        raise InfrastructureError(f"{error}; run `loopbed clean` with --system") from None
