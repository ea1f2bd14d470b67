"""Stands before a broker on loopback: measures the packets that are published, and drops some."""

import contextlib
import random
import socket
import socketserver
import threading
from collections import Counter

_PUBLISH, _SUBACK = 3, 9


def _packets(connection):
    with contextlib.suppress(OSError, IndexError), connection.makefile("rb") as stream:
        while head := stream.read(2):
            while head[-1] & 0x80:
                head += bytes([stream.read(1)[0]])
            size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:]))
            yield head + stream.read(size)


class Proxy(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port, share=0.0, only=b"", refusing=False):
        """It drops that `share` of the packets that hold `only`, in either direction."""
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.share, self.only, self.refusing = port, share, only, refusing
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}"
        self.rng, self.largest, self.counts = random.Random(1), 0, Counter()

    def _pass(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for packet in _packets(source):
                if packet[0] >> 4 == _PUBLISH:
                    self.largest = max(self.largest, len(packet))
                    dropped = self.only in packet[:200] and self.rng.random() < self.share
                    self.counts["dropped" if dropped else "passed"] += 1
                    if dropped:
                        continue
                refused = self.refusing and packet[0] >> 4 == _SUBACK
                sink.sendall(packet[:-1] + b"\x80" if refused else packet)
            sink.shutdown(socket.SHUT_RDWR)

    def finish_request(self, request, client_address):
        with socket.create_connection(("127.0.0.1", self.port)) as broker:
            threading.Thread(target=self._pass, args=(broker, request), daemon=True).start()
            self._pass(request, broker)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
