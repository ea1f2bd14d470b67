"""A probe that puts numbered keys into etcd, through its JSON gateway."""

from __future__ import annotations

import base64
import contextlib
import json
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

import aiohttp
from pydantic import WithJsonSchema

from loopbed_core.entries import items, under
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_drills.keys import WORD, OptionalText, parse_text
from loopbed_drills.probes import web
from loopbed_drills.probes.base import TABLE, Client, Connection, Probe
from loopbed_drills.words import Variables, expand

_PAGE = 1000
_DIGITS = 12
_END = 10**_DIGITS - 1


def _parse_urls(value: object) -> list[str]:
    return items(value if isinstance(value, list) else [value], parse_text, 1)


class _Keys:
    """The keys of one copy. Their numbers are padded, so that they sort in order."""

    def __init__(self, session: aiohttp.ClientSession, urls: list[str], prefix: str) -> None:
        self.session, self.urls, self.prefix = session, urls, prefix
        self.failures = 0
        self.known: list[int] = []

    def _key(self, number: int) -> str:
        return base64.b64encode(f"{self.prefix}/{number:0{_DIGITS}}".encode()).decode()

    async def _ask(self, verb: str, **request: object) -> Any:
        failures = self.failures
        url = f"{self.urls[failures % len(self.urls)].rstrip('/')}/v3/kv/{verb}"
        try:
            async with self.session.post(url, json=request) as response:
                return json.loads(await web.body_if_served(response))
        except BaseException:  # a timeout too
            # All requests that were under way fail together, and that is one move.
            self.failures = max(self.failures, failures + 1)
            raise

    async def _range(self, verb: str, first: int, end: int, **more: object) -> Any:
        return await self._ask(verb, key=self._key(first), range_end=self._key(end), **more)

    async def put(self, number: int) -> None:
        await self._ask("put", key=self._key(number), value="")

    async def read(self) -> list[int]:
        """Keys that were read long before are only counted, unless their count has changed."""
        found = self.known[:-_PAGE]
        if found:
            counted = await self._range("range", 0, found[-1] + 1, count_only=True)
            found = found if int(counted.get("count", 0)) == len(found) else []
        page = {"more": True}
        while page.get("more"):
            first = found[-1] + 1 if found else 0
            page = await self._range("range", first, _END, keys_only=True, limit=_PAGE)
            pairs: Any = page.get("kvs", [])
            found += [int(base64.b64decode(each["key"])[-_DIGITS:]) for each in pairs]
        self.known = found
        return found

    async def remove(self) -> None:
        await self._range("deleterange", 0, _END)


class EtcdProbe(Probe):
    etcd: Annotated[
        list[str],
        parsed(_parse_urls),
        WithJsonSchema(schemas.either(WORD, schemas.listed(WORD, 1, 99))),
    ]
    ca: OptionalText = None
    connection: Connection = "kept"
    has_table = True

    def _urls(self, variables: Variables) -> list[str]:
        with under("etcd"):
            return items(self.etcd, lambda url: web.http_url(url, variables))

    def check(self, variables: Variables, folder: Path) -> None:
        self._urls(variables)

    def ports(self, variables: Variables) -> list[int]:
        return [web.port_of(url) for url in self._urls(variables)]

    def describe(self, variables: Variables) -> list[str]:
        return [f"etcd: {' '.join(expand(url, variables) for url in self.etcd)}"]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        async with web.session(self.connection, web.trust(self.ca, variables, folder)) as session:
            keys = _Keys(session, self._urls(variables), variables[TABLE])
            yield Client(keys.put, keys.read, keys.remove)
