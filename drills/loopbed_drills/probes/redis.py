"""A probe that adds numbers to a set in Redis, which it may find through Sentinels."""

from __future__ import annotations

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from loopbed_core.entries import under
from loopbed_core.errors import Invalid, quoted
from loopbed_drills.keys import Text
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe, require
from loopbed_drills.secrets import without_url_passwords
from loopbed_drills.words import Variables, expand

_SENTINELS = "redis+sentinel://"
_FORMS = f"redis://HOST:PORT or {_SENTINELS}HOST:PORT,HOST:PORT/NAME"


class SentinelUrl(NamedTuple):
    addresses: list[tuple[str, int]]
    name: str
    #: For the primary, and for the sentinels.
    options: dict[str, Any]
    password: str | None


def _sentinel_url(url: str) -> SentinelUrl:
    """Raises ValueError."""
    login, _, rest = url.removeprefix(_SENTINELS).rpartition("@")
    if not (found := re.fullmatch(r"([^/]+)/([^/?]+)(?:/(\d+))?(?:\?(.*))?", rest)):
        raise ValueError
    hosts = [urlsplit(f"//{each}") for each in found[1].split(",")]
    query = dict(parse_qsl(found[4] or ""))
    if not all(each.hostname for each in hosts) or query.keys() - {"sentinel_password"}:
        raise ValueError
    user, _, password = map(unquote, login.partition(":"))
    return SentinelUrl(
        [(each.hostname or "", each.port or 26379) for each in hosts],
        unquote(found[2]),
        {"username": user or None, "password": password or None, "db": int(found[3] or 0)},
        query.get("sentinel_password"),
    )


def _options() -> dict[str, Any]:
    """redis-py would try a command again, and so hide its failure; the probe has the timeout."""
    from redis.asyncio.retry import Retry
    from redis.backoff import NoBackoff

    timeouts = {"socket_timeout": None, "socket_connect_timeout": None}
    return {"retry": Retry(NoBackoff(), 0), "protocol": 2, "max_connections": 2**20, **timeouts}


def _sentinels(url: SentinelUrl, timeout: float) -> Any:
    from redis.asyncio.sentinel import Sentinel

    asking = asyncio.Lock()

    class OneAtATime(Sentinel):
        """Each answer reorders the list of sentinels, and two at once would drop one from it."""

        async def discover_master(self, service_name: str) -> Any:
            async with asking:
                return await super().discover_master(service_name)

    # A frozen sentinel must leave the probe time to ask the next.
    timeouts = dict.fromkeys(["socket_timeout", "socket_connect_timeout"], timeout / 4)
    options = _options() | timeouts | {"password": url.password}
    return OneAtATime(url.addresses, sentinel_kwargs=options)


async def _ask_anew(pool: Any) -> None:
    """A primary that refuses writes may have been replaced, unknown to the sentinel beside it."""
    if manager := getattr(pool, "sentinel_manager", None):
        manager.sentinels.append(manager.sentinels.pop(0))
    await pool.disconnect(inuse_connections=False)


class RedisProbe(Probe):
    redis: Text
    connection: Connection = "kept"
    has_table = True

    def ports(self, variables: Variables) -> list[int]:
        url = expand(self.redis, variables)
        with contextlib.suppress(ValueError):
            if url.startswith(_SENTINELS):
                return [port for _, port in _sentinel_url(url).addresses]
            parts = urlsplit(url)
            if parts.scheme in ("redis", "rediss") and parts.hostname:
                return [parts.port or 6379]
            if parts.scheme == "unix":
                return []
        raise Invalid(f"expected {_FORMS}; got {quoted(without_url_passwords(url))}")

    def check(self, variables: Variables, folder: Path) -> None:
        with under("redis"):
            self.ports(variables)
        require("redis", "redis")

    def describe(self, variables: Variables) -> list[str]:
        return [f"redis: {expand(self.redis, variables)}"]

    def _maker(self, url: str, stack: contextlib.AsyncExitStack) -> Callable[[], Any]:
        """Each call of it makes a client with a pool of its own."""
        from redis.asyncio import Redis

        if not url.startswith(_SENTINELS):
            return lambda: Redis.from_url(url, **_options())
        own = _sentinel_url(url)
        sentinels = _sentinels(own, self.timeout)
        for each in sentinels.sentinels:
            stack.push_async_callback(each.aclose)
        return lambda: sentinels.master_for(own.name, **_options(), **own.options)

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        from redis.exceptions import ResponseError

        key = variables[TABLE]

        async def send(number: int) -> None:
            async with contextlib.nullcontext(kept) if kept else connect() as redis:
                try:
                    await redis.sadd(key, number)
                except ResponseError:
                    await _ask_anew(redis.connection_pool)
                    raise

        async def read() -> list[int]:
            """In pages, which hold up neither the server nor our probes."""
            async with connect() as redis:
                return [int(each) async for each in redis.sscan_iter(key, count=1000)]

        async def remove() -> None:
            async with connect() as redis:
                await redis.delete(key)

        async with contextlib.AsyncExitStack() as stack:
            connect = self._maker(expand(self.redis, variables), stack)
            kept = connect() if self.connection == "kept" else None
            if kept:
                stack.push_async_callback(kept.aclose)
            yield Client(send, read, remove)
