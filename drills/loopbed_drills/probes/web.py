"""What the probes that speak HTTP share."""

from __future__ import annotations

import base64
import contextlib
import ssl
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import aiohttp

from loopbed_core.errors import Invalid, quoted
from loopbed_drills.probes.answers import Refused, Unserved
from loopbed_drills.urls import login_of
from loopbed_drills.words import Variables, expand, expand_url

#: aiohttp allows 8 KB, which a cookie or a security policy can pass.
_LONGEST_HEADER = 2**20
_YEAR = 365 * 86_400


def http_url(written: str, variables: Variables) -> str:
    text = expand_url(written, variables)
    with contextlib.suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    raise Invalid(f"expected http://HOST:PORT/PATH, got {quoted(expand(written, variables))}")


def port_of(url: str) -> int:
    parts = urlsplit(url)
    return parts.port or (443 if parts.scheme == "https" else 80)


def trust(ca: str | None, variables: Variables, folder: Path) -> ssl.SSLContext | bool:
    if not ca:
        return True
    try:
        context = ssl.create_default_context(cafile=folder / expand(ca, variables))
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise Invalid(f"cannot read {quoted(ca)}: {cause}", "ca") from None
    # From Python 3.13 it refuses an authority with no key usage, as `openssl req -x509` makes it.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


async def _once(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would send a GET again if its connection broke, and so hide the failure."""
    try:
        return await send(request)
    except aiohttp.ClientError as error:
        if "IP address mismatch" in str(error):
            cause = f"the certificate is not for {request.url.host}"
            raise Unserved(f"{cause}; give its name as the probe's `server_name`") from None
        kind = Refused if isinstance(error, aiohttp.ClientConnectorError) else Unserved
        raise kind("", str(error)) from None


def _named(server_name: str) -> aiohttp.ClientMiddlewareType:
    async def rename(
        request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        if request.is_ssl():
            request.server_hostname = server_name
        return await send(request)

    return rename


def session(
    connection: str, certificates: ssl.SSLContext | bool = True, server_name: str = ""
) -> aiohttp.ClientSession:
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
        headers={"Host": server_name} if server_name else None,
        middlewares=[_named(server_name), _once] if server_name else [_once],
        max_line_size=_LONGEST_HEADER,
        max_field_size=_LONGEST_HEADER,
    )


def request(
    session: aiohttp.ClientSession,
    method: str,
    url: str,
    headers: Mapping[str, str] | None = None,
    **options: Any,
) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
    """aiohttp would send the URL's login in Latin-1, and not as it was written."""
    headers = dict(headers or {})
    if login := login_of(url):
        name, _, password = url[login].partition(":")
        pair = base64.b64encode(unquote_to_bytes(f"{name}:{password}")).decode()
        headers.setdefault("Authorization", f"Basic {pair}")
        url = url[: login.start] + url[login.stop + 1 :]
    return session.request(method, url, headers=headers, **options)


async def body_if_served(response: aiohttp.ClientResponse) -> bytes:
    body = await response.read()
    if not 200 <= response.status < 300:
        raise Unserved(f"the status was {response.status}", body.decode(errors="replace"))
    return body
