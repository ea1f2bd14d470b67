"""Running asyncio tasks, and ending them for certain."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar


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


T = TypeVar("T")


def run_loop(work: Coroutine[Any, Any, T]) -> T:
    """Run on the selector loop, which aiomqtt needs on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


def run_interruptibly(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """An event loop of its own works where the caller's is running, as in a notebook."""
    stop = threading.Event()

    async def until_stopped() -> None:
        task = asyncio.create_task(work())
        while not task.done() and not stop.is_set():
            await asyncio.wait([task], timeout=0.05)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    _, future = started(lambda: run_loop(until_stopped()))
    while not future.done():
        try:
            concurrent.futures.wait([future], 0.2)
        except KeyboardInterrupt:  # a second one must not cut the clean-up short either
            stop.set()
    if stop.is_set():
        raise KeyboardInterrupt
    future.result()


def started(work: Callable[[], T]) -> tuple[threading.Thread, concurrent.futures.Future[T]]:
    """In a thread that Ctrl-C or the budget need not wait for."""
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
