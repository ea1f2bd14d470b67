"""A probe that inserts numbered rows into a table of its own in PostgreSQL."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from loopbed_core.entries import under
from loopbed_core.errors import Invalid, quoted
from loopbed_core.system.tasks import cancel
from loopbed_drills.keys import Text
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe, require
from loopbed_drills.secrets import without_url_passwords
from loopbed_drills.words import Variables, expand

#: Seconds for each host, unless the URL says otherwise. It is the least that libpq takes.
_CONNECT_TIMEOUT = 2
#: A server has few connections to give, and each idle one costs a probe when it goes stale.
_MOST_IDLE, _MOST_CONNECTING = 4, 20
#: Each run of consecutive numbers, so that an hour of them is a few rows.
_RUNS = """
    SELECT min(n), max(n)
    FROM (SELECT n, n - dense_rank() OVER (ORDER BY n) AS run FROM {table}) AS numbered
    GROUP BY run
"""


def _settings(url: str) -> dict[str, Any]:
    from psycopg import Error, conninfo

    try:
        return conninfo.conninfo_to_dict(url)
    except Error:
        written = quoted(without_url_passwords(url))
        raise Invalid(f"expected postgresql://USER@HOST:PORT/DATABASE, got {written}") from None


async def _execute(connection: Any, statement: str) -> list[Any]:
    """If psycopg is cancelled, it waits for the server to confirm that, as a frozen one never does.

    So a timeout shuts the socket, and psycopg meets that as a lost connection.
    """

    async def execute() -> list[Any]:
        cursor = await connection.execute(statement, prepare=False)
        return list(await cursor.fetchall()) if cursor.description else []

    task = asyncio.create_task(execute())
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        if not connection.closed:
            with (
                socket.socket(fileno=os.dup(connection.fileno())) as own,
                contextlib.suppress(OSError),
            ):
                own.shutdown(socket.SHUT_RDWR)
        await asyncio.gather(task, return_exceptions=True)
        await connection.close()
        raise


class _Table:
    def __init__(self, url: str, name: str, kept: bool) -> None:
        self.settings: dict[str, Any] = {"connect_timeout": _CONNECT_TIMEOUT} | _settings(url)
        self.name, self.kept = name, kept
        #: Used in turn, so that one that has gone stale is found in the drill that made it so.
        self.idle: deque[Any] = deque()
        self.connecting: set[asyncio.Task[None]] = set()
        self.creating = asyncio.Lock()

    async def _connect(self) -> Any:
        from psycopg import AsyncConnection

        return await AsyncConnection.connect(autocommit=True, **self.settings)

    async def _add_connection(self) -> None:
        await self._give_back(await self._connect())

    async def _take(self) -> Any:
        """As in any pool, a connection that comes too late for one request serves the next."""
        own: asyncio.Task[None] | None = None
        while self.kept and not self.idle:
            if own and own.done():
                own.result()  # it raises, or else another request took the connection
                own = None
            if not own and len(self.connecting) < _MOST_CONNECTING:
                self.connecting.add(own := asyncio.create_task(self._add_connection()))
                own.add_done_callback(self.connecting.discard)
                own.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
            await asyncio.wait(self.connecting, return_when=asyncio.FIRST_COMPLETED)
        return self.idle.popleft() if self.kept else await self._connect()

    async def _give_back(self, connection: Any) -> None:
        if self.kept and not connection.closed and len(self.idle) < _MOST_IDLE:
            self.idle.append(connection)
        else:
            await connection.close()

    async def insert(self, number: int) -> None:
        from psycopg.errors import UndefinedTable

        connection, insert = await self._take(), f"INSERT INTO {self.name} VALUES ({number})"
        try:
            await _execute(connection, insert)
        except UndefinedTable:  # at first, and if a failover has lost even that
            async with self.creating:
                await _execute(connection, f"CREATE TABLE IF NOT EXISTS {self.name} (n bigint)")
            await _execute(connection, insert)
        finally:
            await self._give_back(connection)

    async def _once(self, statement: str) -> list[Any]:
        connection = await self._connect()
        try:
            return await _execute(connection, statement)
        finally:
            await connection.close()

    async def read(self) -> list[int]:
        runs = await self._once(_RUNS.format(table=self.name))
        return [number for first, last in runs for number in range(first, last + 1)]

    async def remove(self) -> None:
        await self._once(f"DROP TABLE IF EXISTS {self.name}")

    async def aclose(self) -> None:
        await cancel(list(self.connecting))
        while self.idle:
            await self.idle.pop().close()


class PostgresProbe(Probe):
    postgres: Text
    connection: Connection = "kept"
    has_table = True

    def check(self, variables: Variables, folder: Path) -> None:
        require("psycopg", "postgres")
        with under("postgres"):
            _settings(expand(self.postgres, variables))

    def ports(self, variables: Variables) -> list[int]:
        settings = _settings(expand(self.postgres, variables))
        if str(settings.get("host")).startswith(variables["DIR"]):
            return []
        ports = str(settings.get("port", "")).split(",")
        return [int(port) if port.isdigit() else 5432 for port in ports]

    def describe(self, variables: Variables) -> list[str]:
        return [f"postgres: {expand(self.postgres, variables)}"]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        url, kept = expand(self.postgres, variables), self.connection == "kept"
        async with contextlib.aclosing(_Table(url, variables[TABLE], kept)) as table:
            yield Client(table.insert, table.read, table.remove)
