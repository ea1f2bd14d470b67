"""Packets in and out over a connection that is open."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

import aiomqtt

from loopbed_core.system.tasks import cancel
from loopbed_core.wire import protocol
from loopbed_core.wire.parts import Joiner


def _take_over(client: aiomqtt.Client, on_payload: Callable[[bytes], None]) -> Any:
    """Use the paho client inside directly, and return it.

    aiomqtt's tasks for each packet cost more than the packet: with them, a run through a broker
    loses a fifth of its speed. The paho client is private, so aiomqtt's minor version is pinned.
    """
    paho: Any = client._client
    await_room = paho.on_socket_register_write
    loop = asyncio.get_running_loop()

    def flush() -> None:
        paho.loop_write()
        if paho.want_write() and paho.socket():
            await_room(paho, None, paho.socket())

    paho.on_publish = None
    paho.on_message = lambda _client, _data, message: on_payload(message.payload)
    paho.on_socket_register_write = lambda *_: loop.call_soon(flush)
    return paho


async def send_and_receive(
    client: aiomqtt.Client,
    receive: Callable[[protocol.AnyPacket], None],
    outbox: asyncio.Queue[tuple[str, bytes]],
    alongside: Coroutine[Any, Any, None],
) -> None:
    """Read packets and send the outbox, until the connection or `alongside` ends."""
    joiner, inbox = Joiner(), asyncio.Queue[Any]()
    paho = _take_over(client, inbox.put_nowait)

    async def watch() -> None:
        """It gets what came before the take-over, and raises when the connection ends."""
        async for message in client.messages:
            inbox.put_nowait(message.payload)

    async def read() -> None:
        while True:
            if packet := joiner.read(await inbox.get()):
                receive(packet)

    async def write() -> None:
        while True:
            paho.publish(*await outbox.get())

    tasks = [asyncio.create_task(work) for work in (watch(), read(), write(), alongside)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for error in [task.exception() for task in done]:
            if error:
                raise error
    finally:
        await cancel(tasks)
