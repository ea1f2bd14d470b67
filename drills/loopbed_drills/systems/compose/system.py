"""A system that Compose starts, as a project of our own."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import docker
import yaml

from loopbed_core.drills import Reach
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import last_lines
from loopbed_core.system.files import writing
from loopbed_drills.faults.abilities import Filters, Freezes, Links, Parts, Restarts
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.base import Abandoned, System
from loopbed_drills.systems.compose import containers, labels
from loopbed_drills.systems.compose.network import ComposeNetwork
from loopbed_drills.systems.compose.ports import Port, move
from loopbed_drills.systems.compose.project import STAND_IN, Project
from loopbed_drills.systems.compose.replicas import service_of
from loopbed_orchestrator.hosts import images

#: One copy builds at a time, so that the others find its layers.
_BUILDING = threading.Lock()
_MOST_LOG_LINES = 20_000
_NOT_RUNNING = 409


@contextlib.contextmanager
def _docker() -> Iterator[None]:
    try:
        yield
    except images.DOCKER_ERRORS as error:
        cause = getattr(error, "explanation", None) or error
        raise InfrastructureError(f"Docker failed: {cause}") from None


def project_of(file: SystemFile, name: str = STAND_IN) -> Project:
    return Project(file.compose_files, file.compose_files[0].parent, name)


class Compose(System, Restarts, Freezes, Links, Filters):
    def __init__(
        self,
        file: SystemFile,
        logs: Path | None,
        patience: float,
        services: Mapping[str, Any],
        moved: Mapping[str, Port] | None = None,
    ) -> None:
        """`services` are by part, and the ports that are `moved` by variable."""
        super().__init__(file, logs, patience)
        self.services, self.moved, self.project = services, moved, labels.new_project()
        self.source = project_of(file, self.project)
        self.engine: Any = None
        self.network: ComposeNetwork
        self.cut_short = False
        #: By container: its settings from before the fault.
        self.before: dict[str, Any] = {}

    def _compose(self, *arguments: str) -> None:
        if self.ending.is_set():
            raise Abandoned
        words = self.source.command(*arguments)
        child = self.spawn("Compose", words, self.log("compose").with_suffix(".txt"), {})
        self.cut_short = True
        try:
            went_well = self.wait(child, float("inf"))
        finally:
            child.send("SIGKILL")
        self.cut_short = False
        if not went_well:
            raise InfrastructureError("; ".join([child.last_words(), *self._said(ended=True)]))

    def variables_for(self, member: str) -> dict[str, str]:
        return super().variables_for(member) | self.source.variables

    def _move_ports(self, moved: Mapping[str, Port]) -> None:
        """In a merged copy of the files, since a further file can add ports but not take any."""
        with self.file.at("compose"):
            config = self.source.read(self.variables)
        move(self.file, config["services"], moved, self.variables)
        with writing(merged := self.scratch.path / "compose.yaml"):
            merged.write_text(yaml.safe_dump(config))
        self.source = replace(self.source, files=[merged])

    def start(self) -> None:
        if self.moved:
            self._move_ports(self.moved)
        self.engine = images.connect()
        self.network = ComposeNetwork(self.engine, self.project)
        services = {service_of(name): keys for name, keys in self.services.items()}.items()
        # An image with a name of its own is the user's, and is built only if it is missing.
        if built := [name for name, keys in services if "build" in keys and "image" not in keys]:
            with _BUILDING:
                self._compose("build", "--force-rm", *built)
        self._compose("up", "-d")

    def _part(self, container: Any) -> str:
        service: str = container.labels[labels.SERVICE_LABEL]
        replica = f"{service}#{container.labels.get(labels.NUMBER_LABEL)}"
        return replica if replica in self.services else service

    def _containers(self, parts: Parts | None = None) -> list[tuple[str, Any]]:
        """Each with its part."""
        ours = {"label": [f"{labels.PROJECT_LABEL}={self.project}", labels.SERVICE_LABEL]}
        found = self.engine.containers.list(all=True, filters=ours, ignore_removed=True)
        named = [(self._part(each), each) for each in found]
        for part in set(parts or []) - {name for name, _ in named}:
            raise InfrastructureError(f"the service {part} has no container")
        return [(name, each) for name, each in named if parts is None or name in parts]

    def _signal(self, parts: Parts, *, politely: bool) -> None:
        for _, container in self._containers(parts):
            self.before.setdefault(container.id, container.attrs)
            container.update(restart_policy={"Name": "no"})
            own = container.attrs["Config"].get("StopSignal") or "SIGTERM"
            try:
                container.kill(own if politely else None)
            except docker.errors.APIError as error:
                if error.status_code != _NOT_RUNNING:
                    raise

    @_docker()
    def crash(self, parts: Parts) -> None:
        self._signal(parts, politely=False)

    @_docker()
    def terminate(self, parts: Parts) -> None:
        self._signal(parts, politely=True)

    @_docker()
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
            container.start()
            if (policy := self.before.pop(container.id)["HostConfig"]["RestartPolicy"])["Name"]:
                container.update(restart_policy=policy)
        # A sidecar that ran on is still in the network that its container had before.
        owners = {container.id for _, container in stopped}
        for name, container in self._containers():
            stranded = name not in parts and containers.network_owner(container.attrs) in owners
            if stranded and container.status == "running":
                container.restart(timeout=0)

    def _await_health(self, parts: Parts) -> None:
        deadline = time.monotonic() + self.time_to_be_healthy() if parts else 0
        while time.monotonic() < deadline and self.unhealthy(parts):
            self.sleep(0.2)

    @_docker()
    def running(self, parts: Parts) -> list[str]:
        return [name for name, each in self._containers(parts) if each.status != "exited"]

    @_docker()
    def freeze(self, parts: Parts) -> None:
        for _, container in self._containers(parts):
            container.pause()

    @_docker()
    def thaw(self, parts: Parts) -> None:
        for _, container in self._containers(parts):
            container.unpause()

    @_docker()
    def awake(self, parts: Parts) -> list[str]:
        return [name for name, each in self._containers(parts) if each.status != "paused"]

    @_docker()
    def disconnect(self, parts: Parts) -> None:
        self.network.disconnect(self._containers(parts))

    @_docker()
    def reconnect(self, parts: Parts) -> None:
        self.network.reconnect(self._containers(parts))

    def host(self, part: str) -> str:
        return containers.host(self.services, part)

    def _hosts(self, parts: Parts) -> list[tuple[str, Any]]:
        """The containers whose networks they use, if those run."""
        names = set(map(self.host, parts))
        return [
            (n, each) for n, each in self._containers() if n in names and each.status != "exited"
        ]

    @_docker()
    def reach(self) -> Reach:
        own = [name for name, keys in self.services.items() if containers.has_network(keys)]
        return self.network.reach(self._hosts(own))

    def peers(self, parts: Parts) -> list[str]:
        spared = set(map(self.host, [*parts, *self.file.parts(*self.file.clients)]))
        return [name for name in self.services if self.host(name) not in spared]

    @_docker()
    def block(self, parts: Parts, others: Parts) -> None:
        self.network.block(self._hosts(parts), self._hosts(others))

    @_docker()
    def heal(self) -> None:
        self.network.heal()

    @_docker()
    def connected(self, parts: Parts) -> list[str]:
        return [name for name, each in self._containers(parts) if containers.networks(each.attrs)]

    def ended(self) -> dict[str, tuple[int, str]]:
        found = {}
        with _docker():
            for name, container in self._containers():
                if container.status in ("exited", "dead", "restarting"):
                    code = container.attrs["State"]["ExitCode"]
                    said = last_lines(container.logs(tail=20).decode(errors="replace"))
                    ending = f"{name} exited with code {code}"
                    found[name] = code, f"{ending}: {said}" if said else ending
        return found

    @_docker()
    def unhealthy(self, parts: Parts | None = None) -> list[str]:
        """A service that has finished keeps its last health for ever, so it is left out."""
        running = [each for each in self._containers(parts) if each[1].status != "exited"]
        return [name for name, each in running if each.health in ("starting", "unhealthy")]

    @_docker()
    def time_to_be_healthy(self) -> float:
        return max(containers.time_to_be_healthy(each.attrs) for _, each in self._containers())

    def _said(self, *, ended: bool = False) -> list[str]:
        with _docker():
            said = {
                name: last_lines(each.logs(tail=20).decode(errors="replace"), 2)
                for name, each in self._containers()
                if not ended or each.status == "exited"
            }
        return [f"{name}: {text}" for name, text in said.items() if text]

    def last_lines(self) -> list[str]:
        return self._said()

    def log_marks(self) -> dict[str, float]:
        return dict.fromkeys(self.services, time.time())

    def logged_since(self, marks: Mapping[str, float]) -> dict[str, str]:
        found: dict[str, str] = {}
        with contextlib.suppress(*images.DOCKER_ERRORS):
            for name, container in sorted(self._containers(), key=lambda each: each[0]):
                output = container.logs(since=marks.get(name), timestamps=True)
                found[name] = found.get(name, "") + output.decode(errors="replace")
        return found

    def _keep_logs(self) -> None:
        for name, container in self._containers():
            with contextlib.suppress(*images.DOCKER_ERRORS):
                output = container.logs(tail=_MOST_LOG_LINES)
                with writing(self.logs), self.log(name).open("ab") as file:
                    file.write(output)

    def _remove(self) -> None:
        list(labels.remove_projects(self.engine, self.project.__eq__))
        list(labels.remove_images(self.engine, self.project.__eq__))

    def stop(self) -> None:
        if self.engine is None:
            return
        with _docker(), contextlib.closing(self.engine):
            try:
                self.network.close()
                self._keep_logs()
            finally:
                if self.cut_short:  # the engine may still be making what Compose had asked for
                    with contextlib.suppress(*images.DOCKER_ERRORS):
                        self._remove()
                    time.sleep(1.5)
                self._remove()
