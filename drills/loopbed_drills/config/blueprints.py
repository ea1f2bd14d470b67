"""What a run must know of its kind of system before there is a copy, and how it makes one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import counted, listed
from loopbed_drills.config import checks, compose_checks, kubernetes_checks, network_checks
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import kinds
from loopbed_drills.systems.base import System
from loopbed_drills.systems.compose import replicas
from loopbed_drills.systems.compose.layout import Layout
from loopbed_drills.systems.compose.project import OVERRIDES
from loopbed_drills.systems.compose.system import Compose
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.systems.kubernetes import isolation, namespaces
from loopbed_drills.systems.kubernetes.deployed import kubectl_of, manifests_of
from loopbed_drills.systems.kubernetes.system import Kubernetes
from loopbed_drills.systems.variables import STAND_IN, stand_ins


@dataclass(frozen=True)
class Blueprint:
    make: Callable[[SystemFile, Path | None, float, list[UndoJournal]], System]
    #: The system in a few words.
    title: str
    parts: Sequence[str] = ()
    #: How far copies grow by themselves.
    most_copies: int = 32
    #: How a copy is made, beside the file's commands.
    steps: Sequence[str] = ()
    #: What a copy would share with its user; what two copies cannot both have; and where the drills
    #: may not be what the user means. All are in words.
    shared: Sequence[str] = ()
    clashes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    #: Once all copies are closed: waits until nothing of them is left.
    await_removal: Callable[[], None] = lambda: None


def _named(file: SystemFile, spec: ServiceSpec) -> list[str]:
    return file.parts(*spec.tier_of, *file.clients)


def _unlisted_overrides(file: SystemFile) -> Iterator[str]:
    own = [path.resolve() for path in file.compose_files]
    for path in (file.compose_files[0].parent / name for name in OVERRIDES):
        if path.is_file() and path.resolve() not in own:
            yield f"{path.name} is left out, since `compose` does not list it"


def _of_compose(file: SystemFile, spec: ServiceSpec, victims: Sequence[str]) -> Blueprint:
    layout, files = Layout(file, STAND_IN, stand_ins(file)), " and ".join(file.compose)
    services = replicas.by_part(layout.services, _named(file, spec))
    checks.check_members(file, spec, services)
    network_checks.check_compose(file, spec, services)
    compose_checks.check_commands(file, layout, victims)
    surprises = replicas.surprises(services, file.parts(*victims))
    return Blueprint(
        partial(Compose, named=_named(file, spec)),
        f"the Compose project of {files}",
        list(layout.services),
        most_copies=8,  # Docker has addresses for about 30 networks
        steps=[f"compose: up -d, on {files}, as a project of its own"],
        shared=layout.shared,
        clashes=layout.clashes,
        warnings=[*layout.project.warnings, *_unlisted_overrides(file), *surprises],
    )


def _of_kubernetes(file: SystemFile, spec: ServiceSpec, victims: Sequence[str]) -> Blueprint:
    manifests, kubectl = manifests_of(file), kubectl_of(file)
    parts = manifests.parts(_named(file, spec))
    checks.check_members(file, spec, parts)
    network_checks.check_clients(file, parts, str)
    kubernetes_checks.check_commands(file)
    kubernetes_checks.check_rollouts(file, spec, manifests)
    for index, variable in enumerate(file.ports):
        with file.at("ports", index):
            manifests.port_for(variable)
    with file.at("kubernetes", "context"):
        kubectl.context_keys()
    sizes = {
        part: {"scale": manifests.workloads[part.partition("#")[0]].replicas} for part in parts
    }
    return Blueprint(
        partial(Kubernetes, named=file.parts(*victims), parts=parts, manifests=manifests),
        f"{listed(list(manifests.workloads))} on Kubernetes",
        parts,
        most_copies=4,  # how full the cluster is cannot be seen from here
        steps=[f"kubernetes: create, in a namespace of its own, in the context {kubectl.context}"],
        shared=isolation.shared(manifests),
        warnings=list(replicas.surprises(sizes, file.parts(*victims))),
        await_removal=partial(namespaces.await_own, kubectl),
    )


def blueprint(file: SystemFile, spec: ServiceSpec, victims: Sequence[str]) -> Blueprint:
    """It reads the files that the system file names, and checks those too."""
    if own := {"compose": _of_compose, "kubernetes": _of_kubernetes}.get(file.kind):
        return own(file, spec, victims)
    make, count = kinds.SYSTEMS[file.kind], counted(len(file.processes), "process", "processes")
    if not make.is_copy:
        return Blueprint(make, "a system that was already running")
    if not file.network:
        return Blueprint(make, count, list(file.processes))
    hosts = ", ".join(f"{host} at {at}" for host, at in file.addresses.items())
    title = f"{count} on a private network"
    return Blueprint(make, title, list(file.processes), steps=[f"network: {hosts}"])
