"""`--on docker`: a container for each node and one for Mosquitto, on a network of their own."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import docker

from loopbed_broker.local import private_address
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.owner import owner_label
from loopbed_core.system.tasks import in_background
from loopbed_orchestrator.hosts import images
from loopbed_orchestrator.hosts.fleet import BROKER, Fleet

T = TypeVar("T")

OWNER_LABEL, RUN_LABEL = "loopbed.owner", "loopbed.run"


def remove(resource: Any) -> None:
    """A container in whatever state, or a network."""
    with contextlib.suppress(docker.errors.NotFound):
        if isinstance(resource, docker.models.networks.Network):
            resource.remove()
        else:
            resource.remove(force=True, v=True)


class DockerFleet(Fleet):
    has_real_faults = True
    owns_broker = True

    def __init__(self, group: str, tell: Callable[[str], None]) -> None:
        super().__init__(private_address(), group)
        self.tell = tell
        self.name = f"loopbed-{secrets.token_hex(4)}"
        self.labels = {OWNER_LABEL: owner_label(), RUN_LABEL: self.name}
        self.client: Any = None
        self.network: Any = None
        self.containers: dict[int, Any] = {}
        #: The faults that a script has imposed, which are no deaths.
        self.held: dict[int, str] = {}
        self.looked = self.changed = 0.0
        # The SDK blocks. These threads are waited for at the end, so nothing is made after it.
        self.pool = ThreadPoolExecutor(4)

    async def _call(self, work: Callable[[], T], *, abandon: bool = False) -> T:
        try:
            if abandon:
                return await in_background(work)
            return await asyncio.wrap_future(self.pool.submit(work))
        except images.DOCKER_ERRORS as error:
            cause = getattr(error, "explanation", None) or error
            raise InfrastructureError(f"Docker failed: {cause}") from None

    def _run(self, member: int, image: str, **options: Any) -> None:
        container = self.client.containers.create(
            image,
            name=f"{self.name}-{f'node{member}' if member else 'broker'}",
            labels=self.labels,
            network=self.name,
            environment=self.address.environment,
            read_only=True,
            tmpfs={"/tmp": "mode=1777"},
            cap_drop=["ALL"],
            security_opt=["no-new-privileges:true"],
            healthcheck={"test": ["NONE"]},  # the orchestrator's calls do that job
            **options,
        )
        container.start()
        self.containers[member] = container

    async def start_broker(self) -> None:
        self.client = await self._call(images.connect, abandon=True)
        self.images = {
            part: await self._call(
                partial(images.build, self.client, part, self.tell), abandon=True
            )
            for part in ("broker", "node")
        }
        create = partial(self.client.networks.create, self.name, labels=self.labels)
        self.network = await self._call(create)
        ports = {"1883/tcp": (self.address.host, self.address.port)}
        await self._call(partial(self._run, BROKER, self.images["broker"], ports=ports))

    async def start_nodes(self, count: int) -> None:
        def start(node: int) -> None:
            broker = f"--broker=mqtt://{self.name}-broker:1883"
            self._run(
                node, self.images["node"], command=[f"--id={node}", broker, f"--group={self.group}"]
            )

        await asyncio.gather(*(self._call(partial(start, node)) for node in range(1, count + 1)))

    def _dead(self) -> dict[int, str]:
        held, began = set(self.held), time.monotonic()
        members = {container.id: member for member, container in list(self.containers.items())}
        listed = self.client.api.containers(all=True, filters={"label": f"{RUN_LABEL}={self.name}"})
        if gone := set(members) - {entry["Id"] for entry in listed}:
            raise InfrastructureError(
                f"the container {self.containers[members[gone.pop()]].name} was removed"
            )
        dead = {}
        for entry in listed:
            member = members.get(entry["Id"])
            if member is not None and member not in held and entry["State"] in ("exited", "dead"):
                said = self.containers[member].logs(tail=2).decode(errors="replace").splitlines()
                who = f"node {member}" if member else "the broker"
                dead[member] = " | ".join(
                    [f"the container of {who} ended: {entry['Status']}", *said]
                )
        return dead if self.changed < began else {}

    async def deaths(self) -> dict[int, str]:
        if time.monotonic() < self.looked + 0.5:
            return {}
        self.looked = time.monotonic()
        return await self._call(self._dead)

    async def restart(self, member: int) -> None:
        await self._call(self.containers[member].start)

    async def impose(self, node: int, kind: str) -> None:
        container = self.containers[node]
        self.held[node], self.changed = kind, time.monotonic()
        if kind == "crash":
            await self._call(lambda: (container.kill(), container.wait()))
        else:
            cut_off = partial(self.network.disconnect, container, force=True)
            await self._call(container.pause if kind == "pause" else cut_off)

    async def lift(self, node: int) -> None:
        container, kind = self.containers[node], self.held[node]
        rejoin = partial(self.network.connect, container)
        await self._call({"crash": container.start, "pause": container.unpause}.get(kind, rejoin))
        del self.held[node]

    async def restore(self) -> bool:
        any_held = bool(self.held)
        for node in list(self.held):
            with contextlib.suppress(InfrastructureError):  # it may not have been imposed yet
                await self.lift(node)
        self.held.clear()
        return any_held

    def _remove_all(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        if self.client is None:
            return
        ours = {"label": f"{RUN_LABEL}={self.name}"}
        try:
            with ThreadPoolExecutor(8) as pool:
                list(
                    pool.map(
                        remove, self.client.containers.list(all=True, filters=ours, sparse=True)
                    )
                )
            for network in self.client.networks.list(filters=ours):
                remove(network)
        except images.DOCKER_ERRORS as error:
            self.tell(f"could not remove the run's containers ({error}); try `loopbed clean`")
        self.client.close()

    async def stop(self) -> None:
        await asyncio.to_thread(self._remove_all)
