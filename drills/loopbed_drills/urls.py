"""The login in a URL, as people type it: a password's @, / or % is often left unescaped."""

from __future__ import annotations

import re
from urllib.parse import quote

#: What follows the colon of a host, and so is no password.
_PORT_AND_PATH = re.compile(r"(\d+|\$\{?PORT\w*\}?)(,[^/@]*)?[/?]")
#: After an @: a host that is surely one, by its port, its variable or its digits.
_SURE_HOST = re.compile(r"@(?=[\w.-]*:[\d$]|\$|\[|[\d.]{7}|localhost\b)")


def login_of(url: str) -> slice | None:
    """Where `USER:PASSWORD`, or a lone name, stands."""
    if not (found := re.match(r"[\w+]+://([^/?#:\[]*)(:?)", url)):
        return None
    start, rest = found.start(1), url[found.end() :]
    if not found[2] or "@" not in rest or _PORT_AND_PATH.match(rest):
        return slice(start, start + found[1].rindex("@")) if "@" in found[1] else None
    if sure := list(_SURE_HOST.finditer(url, found.end())):
        return slice(start, sure[-1].start())
    authority = re.match(r"[^@]*@[^/?]*", rest)
    assert authority
    return slice(start, found.end() + authority[0].rindex("@"))


def escaped(text: str) -> str:
    """For a login. A % that begins an escape stays one."""
    return re.sub("%(?![0-9A-Fa-f]{2})", "%25", quote(text, safe=":%", errors="surrogateescape"))
