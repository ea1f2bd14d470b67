"""A system that Compose starts, as a project of our own."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import last_lines
from loopbed_core.system.files import writing
from loopbed_orchestrator.drills.reading.system_file import SystemFile
from loopbed_orchestrator.drills.systems.base import Abandoned, System
from loopbed_orchestrator.drills.systems.compose_file import compose_command
from loopbed_orchestrator.hosts import images, projects

#: One copy builds at a time, so that the others find its layers.
_BUILDING = threading.Lock()
_MOST_LOG_LINES = 20_000


@contextlib.contextmanager
def _docker() -> Iterator[None]:
    try:
        yield
    except images.DOCKER_ERRORS as error:
        cause = getattr(error, "explanation", None) or error
        raise InfrastructureError(f"Docker failed: {cause}") from None


class Compose(System):
    def __init__(
        self, file: SystemFile, logs: Path | None, patience: float, config: Mapping[str, Any]
    ) -> None:
        super().__init__(file, logs, patience)
        self.config, self.project = config, projects.new_project()
        self.client: Any = None
        self.cut_short = False
        #: By container: its settings from before the fault.
        self.before: dict[str, Any] = {}

    def _compose(self, *arguments: str) -> None:
        if self.ending.is_set():
            raise Abandoned
        words = [*compose_command(self.file, self.project), *arguments]
        child = self.spawn("Compose", words, self.log("compose").with_suffix(".txt"))
        self.cut_short = True
        went_well = self.wait(child, float("inf"))
        self.cut_short = False
        if not went_well:
            raise InfrastructureError("; ".join([child.last_words(), *self._said(ended=True)]))

    def start(self) -> None:
        self.client = images.connect()
        services = self.config["services"].items()
        # An image with a name of its own is the user's, and is built only if it is missing.
        if built := [name for name, keys in services if "build" in keys and "image" not in keys]:
            with _BUILDING:
                self._compose("build", "--force-rm", *built)
        self._compose("up", "-d")

    def _containers(self, parts: Sequence[str] | None = None) -> list[tuple[str, Any]]:
        """Each with its service."""
        ours = {"label": f"{projects.PROJECT_LABEL}={self.project}"}
        found = self.client.containers.list(all=True, filters=ours, ignore_removed=True)
        named = [(each.labels[projects.SERVICE_LABEL], each) for each in found]
        for part in set(parts or []) - {name for name, _ in named}:
            raise InfrastructureError(f"the service {part} has no container")
        return [(name, each) for name, each in named if parts is None or name in parts]

    def inject(self, parts: Sequence[str], fault: str) -> None:
        with _docker():
            for name, container in self._containers(parts):
                self.before[container.id] = container.attrs
                networks = container.attrs["NetworkSettings"]["Networks"]
                if fault == "kill":
                    container.update(restart_policy={"Name": "no"})
                    container.kill()
                elif fault == "pause":
                    container.pause()
                elif not networks.keys() - {"host", "none"}:
                    raise InfrastructureError(
                        f"cannot isolate {name}: it has no network of its own"
                    )
                else:
                    for network in networks:
                        self.client.api.disconnect_container_from_network(container.id, network)

    def mend(self, parts: Sequence[str], fault: str) -> None:
        with _docker():
            for _, container in self._containers(parts):
                before = self.before.pop(container.id)
                if fault == "kill":
                    container.start()
                    if (policy := before["HostConfig"]["RestartPolicy"])["Name"]:
                        container.update(restart_policy=policy)
                elif fault == "pause":
                    container.unpause()
                else:
                    self._rejoin(container.id, before["NetworkSettings"]["Networks"])

    def _rejoin(self, container: str, networks: Mapping[str, Any]) -> None:
        for network, joined in networks.items():
            fixed = joined.get("IPAMConfig") or {}
            self.client.api.connect_container_to_network(
                container,
                network,
                aliases=joined.get("Aliases"),
                links=[tuple(link.split(":")) for link in joined.get("Links") or []],
                ipv4_address=fixed.get("IPv4Address"),
                ipv6_address=fixed.get("IPv6Address"),
            )

    def ended(self) -> dict[str, tuple[int, str]]:
        found = {}
        with _docker():
            for name, container in self._containers():
                if container.status in ("exited", "dead", "restarting"):
                    code = container.attrs["State"]["ExitCode"]
                    said = last_lines(container.logs(tail=20).decode(errors="replace"))
                    found[name] = code, f"{name} exited with code {code}" + f": {said}" * bool(said)
        return found

    def starting(self) -> bool:
        with _docker():
            return any(each.health in ("starting", "unhealthy") for _, each in self._containers())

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

    def _keep_logs(self) -> None:
        for name, container in self._containers():
            with contextlib.suppress(*images.DOCKER_ERRORS):
                output = container.logs(tail=_MOST_LOG_LINES)
                with writing(self.logs), self.log(name).open("ab") as file:
                    file.write(output)

    def _remove(self) -> None:
        list(projects.remove_projects(self.client, self.project.__eq__))
        list(projects.remove_images(self.client, self.project.__eq__))

    def stop(self) -> None:
        if self.client is None:
            return
        with _docker(), contextlib.closing(self.client):
            try:
                self._keep_logs()
            finally:
                if self.cut_short:  # the engine may still be making what Compose had asked for
                    with contextlib.suppress(*images.DOCKER_ERRORS):
                        self._remove()
                    time.sleep(1.5)
                self._remove()
