"""Holds packets back, where the kernel may have no netem and a user no access to TUN.

The router sends packets into one end of a veth pair, addressed to that same end. The other end
ignores them, but a packet socket there sees them, and later sends them back unchanged.
"""

from __future__ import annotations

import contextlib
import queue
import socket
import threading
import time

_ETH_P_IP, _SOL_PACKET, _PACKET_VNET_HDR = 0x0800, 263, 15
#: The kernel hands over many segments as one packet.
_LONGEST = 2**17
#: Beyond this many, packets are dropped, as in any router whose queue is full.
_MOST_PACKETS = 10_000


class DelayLine:
    def __init__(self, device: str) -> None:
        self.seconds = 0.0
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        # The header says which checksums and segments the kernel has left for later.
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**24)
        self._socket.bind((device, _ETH_P_IP))
        self._held: queue.Queue[tuple[float, bytes]] = queue.Queue(_MOST_PACKETS)
        for work in self._take, self._give_back:
            threading.Thread(target=work, daemon=True).start()

    def _take(self) -> None:
        while True:
            with contextlib.suppress(OSError, queue.Full):
                packet = self._socket.recv(_LONGEST)
                self._held.put_nowait((time.monotonic() + self.seconds, packet))

    def _give_back(self) -> None:
        while True:
            due, packet = self._held.get()
            if (wait := due - time.monotonic()) > 0:
                time.sleep(wait)
            with contextlib.suppress(OSError):
                self._socket.send(packet)
