"""Blocking work that Ctrl-C or the budget need not wait for."""

from __future__ import annotations

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def started(work: Callable[[], T]) -> tuple[threading.Thread, concurrent.futures.Future[T]]:
    future: concurrent.futures.Future[T] = concurrent.futures.Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread, future


async def in_background(work: Callable[[], T]) -> T:
    return await asyncio.wrap_future(started(work)[1])
