"""A probe that adds numbers to a set in Redis, which may be a cluster or have Sentinels."""

from __future__ import annotations

import asyncio
import contextlib
import re
import ssl
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import WithJsonSchema

from loopbed_core.entries import under
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.spec import parsed
from loopbed_drills.keys import Keys, Text
from loopbed_drills.probes.answers import Unserved
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe, require
from loopbed_drills.urls import login_of
from loopbed_drills.words import Variables, expand, expand_url

_SENTINELS = "redis+sentinel://"
_FORMS = f"redis://HOST:PORT or {_SENTINELS}HOST:PORT,HOST:PORT/NAME"
#: In a cluster the numbers are spread over so many sets, so that every shard has some.
_SETS = 64


class SentinelUrl(NamedTuple):
    addresses: list[tuple[str, int]]
    name: str
    #: For the primary, and for the sentinels.
    options: dict[str, Any]
    password: str | None


def _sentinel_url(url: str) -> SentinelUrl:
    """Raises ValueError."""
    at = login_of(url)
    login, rest = (url[at], url[at.stop + 1 :]) if at else ("", url.removeprefix(_SENTINELS))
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


def _tls(url: str) -> dict[str, Any]:
    """As for `ca`: an authority of the user's own need not pass Python 3.13's strict checks."""
    is_own = url.startswith("rediss:") and "ssl_ca_certs=" in url
    return {"ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT]} if is_own else {}


class _Store:
    def __init__(self, probe: RedisProbe, url: str, stack: contextlib.AsyncExitStack) -> None:
        self.probe, self.url, self.stack = probe, url, stack
        self.kept: Any = None
        #: None until the server has said.
        self.is_cluster: bool | None = None
        #: Makes a client with a pool of its own.
        self.connect: Callable[[], Any] = self._of_one_server
        if url.startswith(_SENTINELS):
            own, self.is_cluster = _sentinel_url(url), False
            sentinels = _sentinels(own, probe.timeout)
            for each in sentinels.sentinels:
                stack.push_async_callback(each.aclose)
            self.connect = lambda: sentinels.master_for(own.name, **_options(), **own.options)

    def _of_one_server(self) -> Any:
        from redis.asyncio import Redis

        return Redis.from_url(self.url, **_options(), **_tls(self.url))

    def _of_cluster(self) -> Any:
        """It asks for the new primary only after a timeout of its own, so that comes first."""
        from redis.asyncio import RedisCluster

        limits = ["socket_timeout", "socket_connect_timeout"]
        options = _options() | _tls(self.url) | dict.fromkeys(limits, 0.9 * self.probe.timeout)
        known = self.kept.get_nodes() if self.kept else []
        others = [type(each)(each.host, each.port) for each in known]
        return RedisCluster.from_url(
            self.url, startup_nodes=others, require_full_coverage=False, **options
        )

    async def _ask_kind(self) -> None:
        """Only a cluster refuses to read two keys at once. INFO may be forbidden, or unknown."""
        from redis.exceptions import ClusterCrossSlotError, ClusterDownError, ResponseError

        found = False
        async with self._of_one_server() as redis:
            try:
                await redis.mget("loopbed_0", "loopbed_1")
            except ResponseError as error:
                found = isinstance(error, ClusterCrossSlotError | ClusterDownError)
        self.is_cluster = found
        self.connect = self._of_cluster if found else self._of_one_server

    async def _find_nodes(self) -> None:
        """The kept client remembers them, for when that of the URL is down.

        One that asks before the cluster has its slots forgets even that one, so it is not kept.
        """
        async with contextlib.AsyncExitStack() as stack:
            found = await stack.enter_async_context(self.connect())
            if not found.get_nodes():
                raise Unserved("the cluster has no slots yet")
            if not self.kept:
                self.kept = found
                self.stack.push_async_exit(stack.pop_all())

    @contextlib.asynccontextmanager
    async def client(self, *, kept: bool = False) -> AsyncIterator[Any]:
        if self.is_cluster is None:
            await self._ask_kind()
        if self.is_cluster and not self.kept:
            await self._find_nodes()
        elif kept and not self.kept:
            self.kept = self.connect()
            self.stack.push_async_callback(self.kept.aclose)
        async with contextlib.nullcontext(self.kept) if kept else self.connect() as redis:
            yield redis

    def sets(self, name: str) -> list[str]:
        return [f"{name}:{each}" for each in range(_SETS)] if self.is_cluster else [name]

    async def add(self, name: str, number: int) -> None:
        from redis.exceptions import ResponseError

        async with self.client(kept=self.probe.connection == "kept") as redis:
            try:
                await redis.sadd((sets := self.sets(name))[number % len(sets)], number)
            except ResponseError:
                if not self.is_cluster:
                    await _ask_anew(redis.connection_pool)
                raise

    async def read(self, name: str) -> list[int]:
        """In pages, which hold up neither the server nor our probes."""
        async with self.client() as redis:
            pages = [redis.sscan_iter(key, count=1000) for key in self.sets(name)]
            return [int(each) for page in pages async for each in page]

    async def remove(self, name: str) -> None:
        async with self.client() as redis:
            await redis.delete(*self.sets(name))


def _ports(written: str, variables: Variables) -> list[int]:
    url = expand_url(written, variables)
    with contextlib.suppress(ValueError):
        if url.startswith(_SENTINELS):
            return [port for _, port in _sentinel_url(url).addresses]
        parts = urlsplit(url)
        if parts.scheme in ("redis", "rediss") and parts.hostname:
            return [parts.port or 6379]
        if parts.scheme == "unix":
            return []
    raise Invalid(f"expected {_FORMS}; got {quoted(expand(written, variables))}")


class Replica(Keys):
    redis: Text


class RedisProbe(Probe):
    redis: Text
    read: Annotated[
        Replica | None, parsed(Replica.parse), WithJsonSchema(Replica.json_schema())
    ] = None
    connection: Connection = "kept"
    has_table = True
    counts_duplicates = False

    def ports(self, variables: Variables) -> list[int]:
        with under("redis"):
            own = _ports(self.redis, variables)
        with under("read", "redis"):
            return own + (_ports(self.read.redis, variables) if self.read else [])

    def check(self, variables: Variables, folder: Path) -> None:
        self.ports(variables)
        require("redis", "redis")

    def describe(self, variables: Variables) -> list[str]:
        read = [f"read redis: {expand(self.read.redis, variables)}"] if self.read else []
        return [f"redis: {expand(self.redis, variables)}", *read]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        async with contextlib.AsyncExitStack() as stack:
            store, name = _Store(self, expand_url(self.redis, variables), stack), variables[TABLE]
            replica = (
                _Store(self, expand_url(self.read.redis, variables), stack) if self.read else store
            )
            yield Client(partial(store.add, name), partial(replica.read, name), store.remove)
