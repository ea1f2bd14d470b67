"""A probe that inserts numbered rows into a table of its own in PostgreSQL.

A server has few connections to give, and closing a socket does not end a statement that waits, as a
commit does for a standby. So the probe has a fixed number of them, and has the server cancel what
it gives up on. Probes that find all of them busy go together in the next statement.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import re
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Coroutine
from pathlib import Path
from typing import Annotated, Any

from pydantic import WithJsonSchema

from loopbed_core.entries import under
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.spec import parsed
from loopbed_core.system.tasks import cancel
from loopbed_drills.keys import Keys, Text
from loopbed_drills.probes.answers import Unserved
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe, require
from loopbed_drills.words import Variables, expand, expand_url

#: Seconds for each host, unless the URL says otherwise. It is the least that libpq takes.
_CONNECT_TIMEOUT = 2
_CONNECTIONS = 4
#: The seconds for which a server may take to confirm a cancellation, as a frozen one never does.
_TO_CANCEL = 0.25
#: Ends our own statements that are older than any probe, and counts them.
_END_ABANDONED = """
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE state = 'active' AND usename = current_user AND pid <> pg_backend_pid()
        AND query ~ '^(INSERT INTO|CREATE TABLE IF NOT EXISTS) {table} '
        AND query_start < now() - interval '{seconds} s'
"""
#: Each run of consecutive numbers, so that an hour of them is a few rows; and the duplicates.
_RUNS = """
    SELECT min(n), max(n)
    FROM (SELECT n, n - dense_rank() OVER (ORDER BY n) AS run FROM {table}) AS numbered
    GROUP BY run
    UNION ALL SELECT n, n FROM {table} GROUP BY n HAVING count(*) > 1
"""


#: Each probe that waits, by its number.
Waiting = dict[int, asyncio.Future[None]]


def _settings(written: str, variables: Variables) -> dict[str, Any]:
    from psycopg import Error, conninfo

    def escaped(found: re.Match[str]) -> str:
        return expand(found[0], variables, escape=lambda value: re.sub(r"\W", r"\\\g<0>", value))

    if "://" in (text := expand(written, variables)).partition("=")[0]:
        text = expand_url(written, variables)
    else:  # libpq's other form, such as `host=db password=$DB_PASSWORD`
        pairs = r"(password\s*=\s*\S+)|\S+"
        text = re.sub(pairs, lambda m: escaped(m) if m[1] else expand(m[0], variables), written)
    try:
        return conninfo.conninfo_to_dict(text)
    except Error:
        shown = quoted(expand(written, variables))
        raise Invalid(f"expected postgresql://USER@HOST:PORT/DATABASE, got {shown}") from None


def _shut(connection: Any) -> None:
    """psycopg meets this as a lost connection."""
    if not connection.closed:
        with socket.socket(fileno=os.dup(connection.fileno())) as own, contextlib.suppress(OSError):
            own.shutdown(socket.SHUT_RDWR)


async def _execute(connection: Any, statement: str) -> list[Any]:
    """If this is cancelled, the server has confirmed that, or else the connection is closed."""
    from psycopg import Error

    async def execute() -> list[Any]:
        cursor = await connection.execute(statement, prepare=False)
        return list(await cursor.fetchall()) if cursor.description else []

    task = asyncio.create_task(execute())
    task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        confirmed = False
        try:
            with contextlib.suppress(Error, TimeoutError):
                async with asyncio.timeout(_TO_CANCEL):
                    # A cancellation that came late would end the next commit's wait for a standby.
                    await connection.cancel_safe()
                    await asyncio.wait([task])
                    confirmed = True
        finally:
            if not confirmed:
                _shut(connection)
                await asyncio.wait([task])
                await connection.close()
        raise


def _tell(probes: Waiting, error: Exception | None) -> None:
    for each in probes.values():
        if not each.done():
            each.set_exception(error) if error else each.set_result(None)


class _Table:
    def __init__(self, settings: dict[str, Any], name: str, kept: bool, timeout: float) -> None:
        self.settings: dict[str, Any] = {"connect_timeout": _CONNECT_TIMEOUT} | settings
        self.name, self.kept, self.timeout = name, kept, timeout
        #: Those that no statement has taken yet.
        self.waiting: Waiting = {}
        #: Used in turn, so that one that has gone stale is found in the drill that made it so.
        self.idle: deque[Any] = deque()
        #: Each has a connection, or is making one.
        self.busy: set[asyncio.Task[None]] = set()
        #: When each kept connection that is being made was begun.
        self.connecting: list[float] = []
        #: How many connections were closed with a statement that the server may still run.
        self.abandoned = 0
        self.creating = asyncio.Lock()

    async def _connect(self) -> Any:
        from psycopg import AsyncConnection

        return await AsyncConnection.connect(autocommit=True, **self.settings)

    async def _end_abandoned(self, connection: Any, table: str, older_than: float) -> int:
        """A server that only speaks PostgreSQL's protocol may refuse."""
        from psycopg import NotSupportedError, ProgrammingError

        with contextlib.suppress(ProgrammingError, NotSupportedError):
            ending = _END_ABANDONED.format(table=table, seconds=older_than)
            return int((await _execute(connection, ending))[0][0])
        return 0

    async def _one_more(self) -> Any:
        """A connection, unless the server still holds too many that we gave up."""
        connection = await self._connect()
        try:
            if self.abandoned:
                left = await self._end_abandoned(connection, self.name, self.timeout)
                self.abandoned = self.abandoned if left else max(self.abandoned - 1, 0)
                if left >= _CONNECTIONS:
                    raise Unserved("the server has not ended the probe's earlier statements")
        except BaseException:
            await connection.close()
            raise
        return connection

    async def _add_connection(self, began: float) -> None:
        """As in any pool, one that comes too late for a probe serves the next."""
        asking = dict(self.waiting)
        try:
            self.idle.append(await self._one_more())
        except Exception as error:
            _tell({n: self.waiting.pop(n) for n in asking.keys() & self.waiting.keys()}, error)
        finally:
            self.connecting.remove(began)

    async def _write(self, probes: Waiting, connection: Any) -> None:
        from psycopg.errors import UndefinedTable

        insert = f"INSERT INTO {self.name} VALUES {', '.join(f'({n})' for n in probes)}"
        try:
            await _execute(connection, insert)
        except UndefinedTable:  # at first, and if a failover has lost even that
            async with self.creating:
                await _execute(connection, f"CREATE TABLE IF NOT EXISTS {self.name} (n bigint)")
            await _execute(connection, insert)

    async def _serve(self, probes: Waiting, connection: Any) -> None:
        from psycopg.errors import ReadOnlySqlTransaction

        try:
            connection = connection or await self._one_more()
            await self._write(probes, connection)
        except asyncio.CancelledError:
            self.abandoned += bool(connection and connection.closed)
        except Exception as error:
            _tell(probes, error)
            # libpq looks for a server that takes writes only when it connects.
            if isinstance(error, ReadOnlySqlTransaction):
                await connection.close()
                await self._close_idle()
        else:
            _tell(probes, None)
        if connection and self.kept and not connection.closed:
            self.idle.append(connection)
        elif connection:
            await connection.close()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self.busy.add(task := asyncio.create_task(work))
        task.add_done_callback(self.busy.discard)
        task.add_done_callback(lambda _: self._dispatch())
        return task

    def _dispatch(self) -> None:
        if not self.waiting or (not self.idle and len(self.busy) >= _CONNECTIONS):
            return
        if self.idle or not self.kept:
            probes, self.waiting = self.waiting, {}
            task = self._start(self._serve(probes, self.idle.popleft() if self.idle else None))
            last = asyncio.gather(*probes.values(), return_exceptions=True)
            last.add_done_callback(lambda _: probes[max(probes)].cancelled() and task.cancel())
            return
        # Tries are spread out, or all could be waiting for a frozen server when another is ready.
        now, apart = time.monotonic(), _CONNECT_TIMEOUT / _CONNECTIONS
        if not self.connecting or now - self.connecting[-1] >= apart:
            self.connecting.append(now)
            self._start(self._add_connection(now))

    async def insert(self, number: int) -> None:
        served = self.waiting[number] = asyncio.get_running_loop().create_future()
        self._dispatch()
        try:
            await served
        finally:
            self.waiting.pop(number, None)

    async def read(self) -> list[int]:
        async with await self._connect() as connection:
            runs = await _execute(connection, _RUNS.format(table=self.name))
        return [number for first, last in runs for number in range(first, last + 1)]

    async def remove(self, table: str) -> None:
        """It waits for no standby, since one may be missing."""
        async with await self._connect() as connection:
            await self._end_abandoned(connection, table, 0)
            local = "SET LOCAL synchronous_commit TO local"
            await _execute(connection, f"{local}; DROP TABLE IF EXISTS {table}")

    async def _close_idle(self) -> None:
        while self.idle:
            await self.idle.pop().close()

    async def aclose(self) -> None:
        self.waiting = {}
        await cancel(list(self.busy))
        await self._close_idle()


class Replica(Keys):
    postgres: Text


class PostgresProbe(Probe):
    postgres: Text
    read: Annotated[
        Replica | None, parsed(Replica.parse), WithJsonSchema(Replica.json_schema())
    ] = None
    connection: Connection = "kept"
    has_table = True

    def check(self, variables: Variables, folder: Path) -> None:
        require("psycopg", "postgres")
        with under("postgres"):
            _settings(self.postgres, variables)
        with under("read", "postgres"):
            _settings((self.read or self).postgres, variables)

    def ports(self, variables: Variables) -> list[int]:
        both = [_settings(each.postgres, variables) for each in (self, self.read or self)]
        own = (each for each in both if not str(each.get("host")).startswith(variables["DIR"]))
        ports = [port for each in own for port in str(each.get("port", "")).split(",")]
        return [int(port) if port.isdigit() else 5432 for port in ports]

    def describe(self, variables: Variables) -> list[str]:
        read = [f"read postgres: {expand(self.read.postgres, variables)}"] if self.read else []
        return [f"postgres: {expand(self.postgres, variables)}", *read]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        settings, kept = _settings(self.postgres, variables), self.connection == "kept"
        table = _Table(settings, variables[TABLE], kept, self.timeout)
        replica = _settings((self.read or self).postgres, variables)
        async with contextlib.aclosing(table):
            yield Client(table.insert, _Table(replica, table.name, False, 0).read, table.remove)
