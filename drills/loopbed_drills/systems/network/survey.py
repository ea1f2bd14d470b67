"""Finds out who can reach whom, by sending a datagram from every host to every other."""

from __future__ import annotations

import contextlib
import itertools
import selectors
import socket
import time
from collections.abc import Mapping


def survey(sockets: Mapping[str, socket.socket], wait: float) -> dict[tuple[str, str], float]:
    """By sender and receiver: the seconds that it took, for those that arrived within `wait`."""
    senders = {each.getsockname(): host for host, each in sockets.items()}
    sent, took = {}, dict[tuple[str, str], float]()
    for pair in itertools.permutations(sockets, 2):
        sent[pair] = time.monotonic()
        sockets[pair[0]].sendto(b"?", sockets[pair[1]].getsockname())
    deadline = time.monotonic() + wait
    with selectors.DefaultSelector() as selector:
        for host, each in sockets.items():
            each.setblocking(False)
            selector.register(each, selectors.EVENT_READ, host)
        while len(took) < len(sent) and (ready := selector.select(deadline - time.monotonic())):
            for key, _ in ready:
                with contextlib.suppress(BlockingIOError, KeyError):
                    pair = senders[sockets[key.data].recvfrom(1)[1]], key.data
                    took[pair] = time.monotonic() - sent[pair]
    return took
