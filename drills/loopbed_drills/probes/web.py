"""What the probes that speak HTTP share."""

from __future__ import annotations

import contextlib
import ssl
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp

from loopbed_core.errors import Invalid, quoted
from loopbed_core.system.children import last_lines
from loopbed_drills.probes.base import Unserved
from loopbed_drills.secrets import without_url_passwords
from loopbed_drills.words import Variables, expand

#: aiohttp allows 8 KB, which a cookie or a security policy can pass.
_LONGEST_HEADER = 2**20
_YEAR = 365 * 86_400


def http_url(written: str, variables: Variables) -> str:
    text = expand(written, variables)
    with contextlib.suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    raise Invalid(f"expected http://HOST:PORT/PATH, got {quoted(without_url_passwords(text))}")


def port_of(url: str) -> int:
    parts = urlsplit(url)
    return parts.port or (443 if parts.scheme == "https" else 80)


def trust(ca: str | None, variables: Variables, folder: Path) -> ssl.SSLContext | bool:
    if not ca:
        return True
    try:
        return ssl.create_default_context(cafile=folder / expand(ca, variables))
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise Invalid(f"cannot read {quoted(ca)}: {cause}", "ca") from None


async def _once(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would send a GET again if its connection broke, and so hide the failure."""
    try:
        return await send(request)
    except aiohttp.ClientError as error:
        raise Unserved(str(error)) from None


def session(connection: str, certificates: ssl.SSLContext | bool = True) -> aiohttp.ClientSession:
    """It never goes through a proxy, and keeps no cookies."""
    kept = connection == "kept"
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(
            force_close=not kept,
            keepalive_timeout=_YEAR if kept else None,
            limit=0,
            use_dns_cache=False,
            ssl=certificates,
        ),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
        middlewares=[_once],
        max_line_size=_LONGEST_HEADER,
        max_field_size=_LONGEST_HEADER,
    )


async def body_if_served(response: aiohttp.ClientResponse) -> bytes:
    body = await response.read()
    if not 200 <= response.status < 300:
        raise Unserved(f"the status was {response.status}: {last_lines(body.decode('latin-1'), 1)}")
    return body
