"""A toy load balancer to drill: python proxy.py PORT BACKEND_PORT..."""

import asyncio
import contextlib
import itertools
import sys

CHECK_EVERY, CHECK_TIMEOUT, FALL = 0.2, 0.3, 2
port, *backends = map(int, sys.argv[1:])
misses = dict.fromkeys(backends, FALL)
turns = itertools.count()


async def ask(backend: int, request: bytes, timeout: float) -> bytes:
    """The backend's whole answer; nothing if it gives none."""
    with contextlib.suppress(OSError):
        async with asyncio.timeout(timeout):
            reader, writer = await asyncio.open_connection("127.0.0.1", backend)
            with contextlib.closing(writer):
                writer.write(request)
                return await reader.read()
    return b""


async def check(backend: int) -> None:
    while True:
        answer = await ask(backend, b"HEAD / HTTP/1.0\r\n\r\n", CHECK_TIMEOUT)
        misses[backend] = 0 if answer else misses[backend] + 1
        await asyncio.sleep(CHECK_EVERY)


async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
        request = await reader.readuntil(b"\r\n\r\n")
        if healthy := [each for each in backends if misses[each] < FALL]:
            writer.write(await ask(healthy[next(turns) % len(healthy)], request, 2))


async def main() -> None:
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        await asyncio.gather(*map(check, backends))


asyncio.run(main())
