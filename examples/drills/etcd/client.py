"""A client of etcd: the probe `write`. Run as a program, it checks that all members take one."""

import asyncio
import os
import sys
from collections.abc import Mapping
from contextlib import closing, suppress

BODY = b'{"key": "cHJvYmU=", "value": "MQ=="}'  # probe = 1, in base64
REQUEST = b"POST /v3/kv/put HTTP/1.0\r\nContent-Length: %d\r\n\r\n%b" % (len(BODY), BODY)
PORTS = ("PORT_CLIENT1", "PORT_CLIENT2", "PORT_CLIENT3")


async def put(port: str) -> bool:
    with suppress(OSError):
        async with asyncio.timeout(1):
            reader, writer = await asyncio.open_connection("127.0.0.1", int(port))
            with closing(writer):
                writer.write(REQUEST)
                return b" 200 " in await reader.readline()
    return False


async def write(variables: Mapping[str, str]) -> None:
    """It asks two members at once, so only an election can hold it up."""
    for answer in asyncio.as_completed([put(variables[name]) for name in PORTS[:2]]):
        if await answer:
            return
    raise ConnectionError("no member took the write")


if __name__ == "__main__":
    for name in PORTS:
        if not asyncio.run(put(os.environ[name])):
            sys.exit(f"the member on ${name} takes no write")
