"""The embedded broker: amqtt on a loopback port, open to one user. Run as a child process."""

from __future__ import annotations

import asyncio
import gc
import hmac
import logging
import os
import sys
from functools import lru_cache
from typing import Any

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin

from loopbed_core.system.children import exit_with_parent
from loopbed_core.system.environment import PASSWORD, USER


class RunPassword(BaseAuthPlugin):  # type: ignore[misc]
    """Compares with the environment: amqtt's own plugin would want the password on disk."""

    async def authenticate(self, *, session: Any) -> bool:
        given = f"{session.username}\0{session.password}"
        wanted = f"{os.environ[USER]}\0{os.environ[PASSWORD]}"
        return hmac.compare_digest(given.encode(), wanted.encode())


class _Unprinted(dict[str, Any]):
    def __repr__(self) -> str:
        return "a message"


class _Broadcasts(asyncio.Queue[dict[str, Any]]):
    """amqtt spells out each payload for a log line that is then dropped: a quarter of its time."""

    def put_nowait(self, item: dict[str, Any]) -> None:
        super().put_nowait(_Unprinted(item))


async def start(port: int) -> Broker:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {f"{__name__}.{RunPassword.__name__}": {}},
    }
    broker = Broker(config)
    broker._broadcast_queue = _Broadcasts()
    broker._matches = lru_cache(4096)(broker._matches)
    await broker.start()
    return broker


async def serve(port: int) -> None:
    await start(port)
    await asyncio.Event().wait()


if __name__ == "__main__":
    exit_with_parent()
    logging.disable(logging.CRITICAL)
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    asyncio.run(serve(int(sys.argv[1])))
