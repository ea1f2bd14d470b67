"""Ending asyncio tasks for certain."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any


async def cancel(tasks: Sequence[asyncio.Task[Any]]) -> None:
    """Cancel the tasks, wait for them, and drop their errors.

    It insists, because Python 3.11's `wait_for`, which aiomqtt uses, can swallow a cancellation.
    """
    for task in tasks:
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=0.5)
