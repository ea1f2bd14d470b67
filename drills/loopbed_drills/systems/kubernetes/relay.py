"""Leads a copy's ports to its Services, each connection as a client pod's would go.

`kubectl port-forward` to a Service stays with one pod. So it leads to a pod of ours, which connects
to the Service. kubectl drops all connections when one is reset, so that pod never closes first: it
sends a mark, and we close.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import re
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from secrets import token_hex
from typing import Any

from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.kubernetes.helpers import own_pod
from loopbed_drills.systems.kubernetes.kubectl import Object

NAME = "loopbed-relay"
#: The pod's own ports. They take turns, since busybox's `nc` queues only two connections.
PORTS = range(7001, 7009)
_MARK = b"\xff" + token_hex(8).encode()
_BEGINNINGS = tuple(_MARK[:length] for length in range(1, len(_MARK)))
_CHUNK = 65_536
#: So that it may run at every level of pod security.
_RESTRICTED = {
    "runAsNonRoot": True,
    "runAsUser": 65534,
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "seccompProfile": {"type": "RuntimeDefault"},
}


def relay_pod(image: str, targets: Sequence[tuple[str, int]]) -> Object:
    """A connection begins with a line that has the index of its target."""
    cases = " ".join(f"{n}) nc -w 10 {host} {port};;" for n, (host, port) in enumerate(targets))
    mark = rf"printf '\377{_MARK[1:].decode()}'"
    serve = f"exec 2>/dev/null; read -r n; case $n in {cases} esac; {mark}; exec cat >/dev/null"
    listen = " ".join(f'nc -ll -p {port} -e sh -c "$0" &' for port in PORTS)
    command = ["sh", "-c", f"trap exit TERM; {listen} wait", serve]
    return own_pod(
        NAME, "relay", {"image": image, "command": command, "securityContext": _RESTRICTED}
    )


def forwarded(output: str) -> list[int]:
    """The local ports that kubectl has said that it listens on."""
    return [int(port) for port in re.findall(r"Forwarding from 127.0.0.1:(\d+)", output)]


async def _send(client: asyncio.StreamReader, pod: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError):
        try:
            while chunk := await client.read(_CHUNK):
                pod.write(chunk)
                await pod.drain()
        finally:
            pod.write_eof()


async def _receive(pod: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
    while chunk := await pod.read(_CHUNK):
        if chunk.endswith(_BEGINNINGS):
            with contextlib.suppress(TimeoutError):
                chunk += await asyncio.wait_for(pod.read(_CHUNK), 0.02)
        client.write(chunk.removesuffix(_MARK))
        await client.drain()
        if chunk.endswith(_MARK):
            return


class Relay:
    """This machine's end. It has a thread of its own, since the copy's is often busy."""

    def __init__(self, ports: Mapping[str, str], tunnels: Sequence[int]) -> None:
        """The `ports` are in the order of the pod's targets."""
        self._tunnels, self._loop = itertools.cycle(tunnels), asyncio.new_event_loop()
        #: The loop itself holds its tasks only weakly.
        self._closing, self._carrying = asyncio.Event(), set[asyncio.Task[None]]()
        try:
            self._servers = self._loop.run_until_complete(self._listen(ports))
        except OSError as error:
            raise InfrastructureError(f"cannot listen for the probes: {error.strerror}") from None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    async def _listen(self, ports: Mapping[str, str]) -> list[asyncio.Server]:
        return [
            await asyncio.start_server(partial(self._accept, index), "127.0.0.1", int(port))
            for index, port in enumerate(ports.values())
        ]

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closing.wait())
            for server in self._servers:
                server.close()

    def _accept(self, target: int, *client: Any) -> None:
        self._carrying.add(task := asyncio.create_task(self._carry(target, *client)))
        task.add_done_callback(self._carrying.discard)

    async def _carry(
        self, target: int, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter
    ) -> None:
        with contextlib.suppress(OSError), contextlib.closing(to_client):
            from_pod, to_pod = await asyncio.open_connection("127.0.0.1", next(self._tunnels))
            with contextlib.closing(to_pod):
                to_pod.write(b"%d\n" % target)
                sending = asyncio.create_task(_send(from_client, to_pod))
                with contextlib.suppress(OSError):
                    await _receive(from_pod, to_client)
                to_client.close()
                await sending
                while await from_pod.read(_CHUNK):  # what is left unread would block the tunnel
                    pass

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
