"""Network namespaces, each held by an open file, so that none outlives its process."""

from __future__ import annotations

import contextlib
import ctypes
import os
from collections.abc import Iterator

_CLONE_NEWNET = 0x40000000
_OWN = "/proc/thread-self/ns/net"


def _call(function: str, *arguments: int) -> None:
    """Python has these two system calls only from 3.12 on."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), function)


def enter_new() -> int:
    """Move this thread to a new namespace, and return the descriptor that holds it."""
    _call("unshare", _CLONE_NEWNET)
    return os.open(_OWN, os.O_RDONLY)


def enter(namespace: int) -> None:
    _call("setns", namespace, _CLONE_NEWNET)


@contextlib.contextmanager
def inside(namespace: int) -> Iterator[None]:
    """Sockets and processes that are made meanwhile stay in that namespace."""
    before = os.open(_OWN, os.O_RDONLY)
    try:
        enter(namespace)
        yield
    finally:
        enter(before)
        os.close(before)
