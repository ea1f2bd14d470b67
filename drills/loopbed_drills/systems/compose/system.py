"""A system that Compose starts, as a project of our own."""

from __future__ import annotations

import contextlib
import io
import os
import re
import threading
import time
from collections.abc import Callable, Collection, Iterator
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import docker

from loopbed_core.drills import Reach
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import last_lines
from loopbed_core.system.files import writing
from loopbed_drills.faults.abilities import Filters, Freezes, Links, Parts, Terminates
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.base import System
from loopbed_drills.systems.compose import containers, guarding, labels, mounts
from loopbed_drills.systems.compose.isolation import usual_names
from loopbed_drills.systems.compose.layout import Layout
from loopbed_drills.systems.compose.network import ComposeNetwork
from loopbed_drills.systems.compose.project import to_yaml
from loopbed_drills.systems.compose.replicas import by_part, scale, service_of
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.systems.logs import Line, bounded, masked_lines, stamped_lines
from loopbed_drills.systems.variables import new_name
from loopbed_orchestrator.hosts import images

#: One copy builds at a time, so that the others find its layers.
_BUILDING = threading.Lock()
_MOST_LOG_LINES = 20_000
_MOST_LOG_BYTES = 4 * 2**20
_NOT_RUNNING = 409
#: The least seconds that building images, and pulling them, are given.
_TO_BUILD = 1800

P = ParamSpec("P")
T = TypeVar("T")


def _docker(method: Callable[Concatenate[Compose, P], T]) -> Callable[Concatenate[Compose, P], T]:
    @wraps(method)
    def telling(self: Compose, /, *arguments: P.args, **named: P.kwargs) -> T:
        try:
            return method(self, *arguments, **named)
        except images.DOCKER_ERRORS as error:
            cause = self.file.secrets.hide(str(getattr(error, "explanation", None) or error))
            raise InfrastructureError(f"Docker failed: {cause}") from None

    return telling


class Compose(System, Terminates, Freezes, Links, Filters):
    steady_after = containers.STEADY_AFTER

    def __init__(
        self,
        file: SystemFile,
        logs: Path | None,
        patience: float,
        journals: list[UndoJournal],
        named: Collection[str] = (),
    ) -> None:
        """`named` are the parts that members and clients name, some of which may be replicas."""
        super().__init__(file, logs, patience, journals)
        self.named, self.project = named, new_name()
        self.own_file = self.scratch.path / "compose.yaml"
        self.variables |= {"COMPOSE_PROJECT_NAME": self.project, "COMPOSE_FILE": str(self.own_file)}
        self.guard = self.scratch.path / "bin"
        self.variables["PATH"] = os.pathsep.join([str(self.guard), *os.get_exec_path()])
        self.engine: Any = None
        self.layout: Layout
        self.network: ComposeNetwork
        self.services: dict[str, Any] = {}
        self.cut_short = self.builds_in_turn = False
        #: By container: its settings from before the fault.
        self.before: dict[str, Any] = {}

    def _compose(self, limit: float, *arguments: str) -> None:
        """Beyond the `limit`, it may take as long as the health checks that it waits for."""
        self.sleep(0)
        words = self.layout.project.command([self.own_file], *arguments)
        child = self.spawn("Compose", words, self.log("compose").with_suffix(".txt"), {})
        self.cut_short = True
        try:
            if not self.wait(child, limit) and child.alive:
                checks = sum(containers.time_to_be_healthy(c.attrs) for _, c in self._containers())
                if not self.wait(child, checks) and child.alive:
                    raise self.overran(f"Compose's `{arguments[0]}`", limit + checks)
        finally:
            child.send("SIGKILL")
        self.cut_short = False
        if child.code:
            raise InfrastructureError("; ".join([child.last_words(), *self._said(ended=True)]))

    def shared(self) -> list[str]:
        return Layout(self.file, self.project, self.variables).shared

    def went_with_member(self, fault: str, member: str) -> bool:
        mend = " ".join(self.file.commands[fault].mend.written)
        is_inside = self.engine and re.search(r"docker[ -]compose\s.*\bexec\b", mend)
        return bool(is_inside) and not self.running(self.file.parts(member))

    def _has_image(self, name: str) -> bool:
        try:
            return bool(self.engine.api.inspect_image(name))
        except docker.errors.NotFound:
            return False

    def _lay_out(self) -> None:
        layout = self.layout = Layout(self.file, self.project, self.variables)
        if more := set(layout.shared) - set(self.agreed):
            cause = f"{min(more)}, which was not so when the run began"
            raise InfrastructureError(f"{cause}; run it again, and it will ask")
        self.services = by_part(layout.services, self.named)
        if layout.mounts.roots:
            folder = mounts.copy(self.engine, self.project, layout.mounts, lambda: self.sleep(0))
            mounts.redirect(layout.config["services"], layout.mounts, folder)
        for own, theirs in layout.builds.named.items():  # as `up`, it builds only what is missing
            if self._has_image(theirs) and not self._has_image(own):
                self.engine.api.tag(theirs, own)
        with writing(self.own_file):
            self.builds_in_turn = layout.builds.rebase(self.scratch.path)
            self.own_file.write_text(to_yaml(layout.config))
            guarding.install(self.engine, layout, self.own_file, self.guard)

    def check(self) -> None:
        guarding.check(self.guard)

    @_docker
    def prepare(self) -> None:
        self.engine = images.connect()
        self.network = ComposeNetwork(self.engine, self.project)
        self._lay_out()

    @_docker
    def start(self) -> None:
        ours = {"label": f"{labels.PROJECT_LABEL}={self.project}"}
        if self.file.setup and not self.engine.api.networks(filters=ours):
            # It has started nothing in the copy, but may have changed what the copy is made from.
            list(labels.remove_projects(self.engine, self.project.__eq__))
            self._lay_out()
        self.check()
        self._get_images()
        if scaled := {name for name, keys in self.layout.services.items() if scale(keys) > 1}:
            self._compose(self.startup, "up", "--no-start")
            for part, container in self._containers():
                if (service := service_of(part)) in scaled:
                    number = container.labels[labels.NUMBER_LABEL]
                    names = usual_names(self.layout.project.users_name, service, number)
                    self.network.add_aliases(container, names)
        self._compose(self.startup, "up", "-d")

    def _get_images(self) -> None:
        services, limit = self.layout.services, max(_TO_BUILD, self.startup)
        used = {name: services[name] for name in containers.start_order(services, {})}
        missing = {
            n: k for n, k in used.items() if "image" in k and not self._has_image(k["image"])
        }
        built = {keys["image"]: name for name, keys in missing.items() if "build" in keys}
        together = [list(built.values())] if built else []
        with _BUILDING:
            for names in [[name] for name in built.values()] if self.builds_in_turn else together:
                self._compose(limit, "build", "--force-rm", *names)
        if pulled := [name for name, keys in missing.items() if keys["image"] not in built]:
            self._compose(limit, "pull", *pulled)

    def _part(self, container: Any) -> str:
        service: str = container.labels[labels.SERVICE_LABEL]
        replica = f"{service}#{container.labels.get(labels.NUMBER_LABEL)}"
        return replica if replica in self.services else service

    def _containers(self, parts: Parts | None = None) -> list[tuple[str, Any]]:
        """Each with its part."""
        ours = {"label": [f"{labels.PROJECT_LABEL}={self.project}", labels.SERVICE_LABEL]}
        found = self.engine.containers.list(all=True, filters=ours, ignore_removed=True)
        lasting = (each for each in found if each.labels.get(labels.ONE_OFF_LABEL) != "True")
        named = [(self._part(each), each) for each in lasting]
        for part in set(parts or []) - {name for name, _ in named}:
            raise InfrastructureError(f"the service {part} has no container")
        return [(name, each) for name, each in named if parts is None or name in parts]

    def _signal(self, parts: Parts, *, politely: bool) -> None:
        for _, container in self._containers(parts):
            self.before.setdefault(container.id, container.attrs)
            try:
                container.update(restart_policy={"Name": "no"})
            except docker.errors.APIError:  # it was ending just then
                self.sleep(0.5)
                container.update(restart_policy={"Name": "no"})
            own = container.attrs["Config"].get("StopSignal") or "SIGTERM"
            try:
                container.kill(own if politely else None)
            except docker.errors.APIError as error:
                if error.status_code != _NOT_RUNNING:
                    raise

    @_docker
    def crash(self, parts: Parts) -> None:
        self._signal(parts, politely=False)

    @_docker
    def terminate(self, parts: Parts) -> None:
        self._signal(parts, politely=True)

    @_docker
    def restart(self, parts: Parts) -> None:
        stopped = self._containers(parts)
        addresses = {
            name: containers.address(joined)
            for name, container in stopped
            for joined in containers.networks(self.before[container.id]).values()
        }
        order = list(containers.start_order(self.services, addresses))
        for name, container in sorted(stopped, key=lambda each: order.index(each[0])):
            needed = containers.dependencies(self.services[name])
            self._await_health([each for each in parts if needed.get(each) == "service_healthy"])
            if (policy := self.before.pop(container.id)["HostConfig"]["RestartPolicy"])["Name"]:
                container.update(restart_policy=policy)
            container.start()
        # A sidecar that ran on is still in the network that its container had before, and one that
        # shared its processes has ended with them.
        owners = {container.id for _, container in stopped}
        for name, container in self._containers():
            mode = "NetworkMode" if container.status == "running" else "PidMode"
            if name not in parts and containers.shares_with(container.attrs, mode, owners):
                container.restart(timeout=0)

    def _await_health(self, parts: Parts) -> None:
        deadline = time.monotonic() + self.time_to_be_healthy() if parts else 0
        while time.monotonic() < deadline and self.unhealthy(parts):
            self.sleep(0.2)

    @_docker
    def running(self, parts: Parts) -> list[str]:
        return [name for name, each in self._containers(parts) if each.status != "exited"]

    @_docker
    def freeze(self, parts: Parts) -> None:
        """One that Docker is about to start again can be frozen only once it runs."""
        deadline = time.monotonic() + self.patience
        for _, container in self._containers(parts):
            while container.status == "restarting" and time.monotonic() < deadline:
                self.sleep(0.05)
                container.reload()
            container.pause()

    @_docker
    def thaw(self, parts: Parts) -> None:
        for _, container in self._containers(parts):
            container.unpause()

    @_docker
    def awake(self, parts: Parts) -> list[str]:
        return [name for name, each in self._containers(parts) if each.status != "paused"]

    @_docker
    def disconnect(self, parts: Parts) -> None:
        self.network.disconnect(self._containers(parts))

    @_docker
    def reconnect(self, parts: Parts) -> None:
        self.network.heal()

    def host(self, part: str) -> str:
        return containers.host(self.services, part)

    def _hosts(self, parts: Parts) -> list[tuple[str, Any]]:
        """The containers whose networks they use, if those run."""
        names = set(map(self.host, parts))
        return [
            (n, each) for n, each in self._containers() if n in names and each.status != "exited"
        ]

    @_docker
    def reach(self) -> Reach:
        own = [name for name, keys in self.services.items() if containers.has_network(keys)]
        return self.network.reach(self._hosts(own))

    def peers(self, parts: Parts) -> list[str]:
        spared = set(map(self.host, [*parts, *self.file.parts(*self.file.clients)]))
        return [name for name in self.services if self.host(name) not in spared]

    @_docker
    def block(self, parts: Parts, others: Parts) -> None:
        self.network.block(self._hosts(parts), self._hosts(others))

    @_docker
    def heal(self) -> None:
        self.network.heal()

    @_docker
    def connected(self, parts: Parts) -> list[str]:
        return self.network.connected(self._containers(parts))

    def _logs(self, container: Any, **which: Any) -> str:
        output = container.logs(**which)[-_MOST_LOG_BYTES:]
        whole = output if len(output) < _MOST_LOG_BYTES else output.partition(b"\n")[2]
        return masked_lines(io.BytesIO(whole), len(whole), self.file.secrets, is_last=True)

    def _last_words(self, container: Any, ending: str) -> str:
        said = last_lines(self._logs(container, tail=20))
        return f"{ending}: {said}" if said else ending

    def _needed(self, parts: Parts | None = None) -> list[tuple[str, Any]]:
        """Without those whose failure `up` would not mind."""
        spare = containers.optional(self.layout.services) - set(map(service_of, self.named))
        return [each for each in self._containers(parts) if service_of(each[0]) not in spare]

    @_docker
    def servers(self) -> int:
        """Docker holds a published port open itself, so the containers are asked."""
        own = (each for name, each in self._containers() if name in self.named)
        return sum(containers.open_ports(each.attrs) for each in own)

    @_docker
    def ended(self) -> dict[str, tuple[int, str]]:
        found = {}
        for name, container in self._needed():
            if container.status in ("exited", "dead"):
                code = container.attrs["State"]["ExitCode"]
                found[name] = code, self._last_words(container, f"{name} exited with code {code}")
        return found

    @_docker
    def restarting(self) -> dict[str, str]:
        policies = (k.get("restart") or k.get("deploy") for k in self.layout.services.values())
        if not any(policies):  # to spare the engine
            return {}
        return {
            name: self._last_words(container, f"{name} keeps restarting")
            for name, container in self._containers()
            if name in self.named and containers.is_restarting(container.attrs)
        }

    @_docker
    def unhealthy(self, parts: Parts | None = None) -> list[str]:
        """A service that does not run keeps its last health, so it is left out."""
        running = [e for e in self._needed(parts) if e[1].status not in ("exited", "restarting")]
        return [name for name, each in running if each.health in ("starting", "unhealthy")]

    @_docker
    def time_to_be_healthy(self) -> float:
        return max(containers.time_to_be_healthy(each.attrs) for _, each in self._containers())

    @_docker
    def _said(self, *, ended: bool = False) -> list[str]:
        said = {
            name: last_lines(self._logs(each, tail=20), 2)
            for name, each in self._containers()
            if not ended or each.status == "exited"
        }
        return [f"{name}: {text}" for name, text in said.items() if text]

    def last_lines(self) -> list[str]:
        return self._said()

    def logged(self, since: float, until: float) -> Iterator[Line]:
        which = {"since": since, "until": until, "timestamps": True, "follow": False}
        with contextlib.suppress(*images.DOCKER_ERRORS):
            for name, container in self._containers():
                with contextlib.closing(container.logs(stream=True, **which)) as stream:
                    yield from bounded(stamped_lines(name, stream))

    def _keep_logs(self) -> None:
        for name, container in self._containers():
            with contextlib.suppress(*images.DOCKER_ERRORS):
                output = container.logs(tail=_MOST_LOG_LINES)
                with writing(self.scratch.logs), self.log(name).open("ab") as file:
                    file.write(output)

    def _remove(self) -> None:
        list(labels.remove_projects(self.engine, self.project.__eq__))
        list(labels.remove_images(self.engine, self.project.__eq__))

    @_docker
    def stop(self) -> None:
        if self.engine is None:
            return
        with contextlib.closing(self.engine):
            try:
                self.network.close()
                self._keep_logs()
            finally:
                if self.cut_short:  # the engine may still be making what Compose had asked for
                    with contextlib.suppress(*images.DOCKER_ERRORS):
                        self._remove()
                    time.sleep(1.5)
                self._remove()
