"""Finds the secrets that loopbed can know of, and masks them in text that comes from outside.

Text is masked where it enters, and before it is shortened, since half a secret is not found again.
"""

from __future__ import annotations

import base64
import contextlib
import html
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from urllib.parse import quote, quote_plus, unquote

from loopbed_core.system.children import split_command
from loopbed_drills.urls import login_of

MASK = "***"
#: Such a word in the name of a variable, a header, a flag or a key makes its value a secret.
_WORDS = (
    "pass|pwd|(?<![a-z])pw(?![a-z])|secret|token|key|auth(?!ors?(?![a-z]))|cred|cookie"
    "|session_?id|signature"
)
_NAMES_A_PLACE = re.compile(r"^(OLD)?PWD$|[-_.](?i:file|path|dir|sock)$")
_SWITCHES = {"0", "1", "true", "false", "yes", "no", "on", "off", "none", "null"}
#: The flags that hold a password under a name that does not say so, by program.
_PASSWORD_FLAGS = {
    "redis-cli": ("-a",),
    "valkey-cli": ("-a",),
    "mysql": ("-p",),
    "mysqladmin": ("-p",),
    "mariadb": ("-p",),
    "mongosh": ("-p",),
    "sshpass": ("-p",),
    "mosquitto_pub": ("-P",),
    "mosquitto_sub": ("-P",),
}
#: A shorter secret is masked only as a whole word, since it would be found in every other one.
_SHORT = 4

_URL = re.compile(r"(?<![a-z0-9+])[a-z][a-z0-9+]{0,30}://\S+", re.IGNORECASE)
#: A login in what is no URL, such as `root:PASSWORD@tcp(db)/shop`.
_LOGIN = re.compile(r"""(?<![^\s"'=])(?![^\s=]{0,40}://)([\w.-]{0,64}:\S{1,256})@(?!sha256:)""")
#: As in a query, a cookie or a connection string; and as in JSON.
_PAIR = re.compile(r"""(?<![\w.-])([\w.-]+)(?:(?:=| = )([^&;,\s]+)|["']\s?:\s?["']?([^"',}]+))""")
#: Secrets that show by their place, in any text. Each repeat is bounded, to keep the time linear.
_BY_PLACE = (
    re.compile(
        r"""://[^/@:\s"']{0,64}+:(?!\d+/|\$\{?PORT_\w+\}?/)"""
        r"""((?:[^\s"'@]{0,256}+@){0,8}[^\s"'@]{1,256}+)@"""
    ),
    re.compile(rf"[?&][\w-]{{0,32}}(?i:{_WORDS})[\w-]{{0,32}}=([^&\s\"']+)"),
    re.compile(r"""password=([^&\s"']+)"""),
)


def is_secret_name(name: str) -> bool:
    return bool(re.search(_WORDS, name, re.IGNORECASE)) and not _NAMES_A_PLACE.search(name)


def _with_parts(value: str) -> Iterator[str]:
    """A value, and what is secret in "Bearer TOKEN" or in "id=TOKEN; theme=dark"."""
    yield value
    if found := re.fullmatch(r"(bearer|basic|token|apikey)\s+(\S+)", value, re.IGNORECASE):
        yield found[2]
        with contextlib.suppress(ValueError):
            yield base64.b64decode(found[2], validate=True).decode().partition(":")[2]
    yield from re.findall(r"=([^=;\s]{8,})", value)


def _in_url(url: str) -> Iterator[str]:
    if login := login_of(url):
        user, _, password = url[login].partition(":")
        # Elsewhere a name that stands alone before the @ is a token.
        names_a_user = re.match("postgres|mysql|mariadb|mongo|ssh|sftp", url)
        secret = password or ("" if names_a_user else user)
        yield from (secret, unquote(secret))


def _in_words(words: Sequence[str]) -> Iterator[str]:
    """Of a command, or of a list such as Compose's `environment`."""
    flags = [flag for word in words for flag in _PASSWORD_FLAGS.get(word.rpartition("/")[2], ())]
    for before, word in zip(["", *words], words, strict=False):
        is_flag = re.fullmatch(r"--?[a-z][a-z-]*(=.*)?", word)
        is_named = re.fullmatch(r"--?[\w.-]+|requirepass|masterauth|AUTH|PASSWORD", before)
        if before in flags or (is_named and is_secret_name(before) and not is_flag):
            yield from _with_parts(word)
        elif before in ("-u", "--user") and not re.fullmatch(r"\d+:\d+", word):
            yield word.partition(":")[2]
        elif word[:2] in flags:
            yield word[2:]
        elif re.fullmatch(">[^\\s&/]+", word) and {"user", "setuser", "SETUSER", "--user"} & {
            *words
        }:
            yield word[1:]  # in a rule of Redis's ACL
        is_script = re.fullmatch("-[a-z]*c|CMD-SHELL", before)
        pair = None if is_script else re.fullmatch(r"([\w.-]+)(?:=|:\s*)(.*)", word, re.DOTALL)
        if pair and is_secret_name(pair[1]):
            yield from _with_parts(pair[2])
        yield from _in_text(word)


def _in_text(text: str) -> Iterator[str]:
    for url in _URL.findall(text):
        yield from _in_url(url)
    for login in _LOGIN.findall(text):
        yield from (login.partition(":")[2], re.split("[:/]", login)[-1])
    for name, *values in _PAIR.findall(text):
        value = "".join(values)
        if not is_secret_name(name):  # it may hold a pair, as in --from-literal=token=VALUE
            name, _, value = value.partition("=")
        if value and is_secret_name(name):
            yield from (value, unquote(value))
    if len(text.split()) > 1:  # it may be a command
        try:
            words = split_command(text)
        except ValueError:
            words = text.split()
        if words != [text]:
            yield from _in_words([word.rstrip(";") or word for word in words])


def found_in(data: object, *, is_secret: bool = False) -> Iterator[str]:
    """In variables, a command, or a part of a YAML document."""
    if isinstance(data, Mapping):
        for name, value in data.items():
            yield from _in_text(str(name))
            yield from found_in(value, is_secret=is_secret or is_secret_name(str(name)))
    elif isinstance(data, list):
        words = [each for each in data if isinstance(each, str) and not is_secret]
        yield from _in_words(words)
        for each in data:
            if is_secret or not isinstance(each, str):
                yield from found_in(each, is_secret=is_secret)
    elif data is not None:
        yield from _with_parts(str(data)) if is_secret else ()
        yield from _in_text(str(data))


def _as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


_ESCAPES: tuple[Callable[[str], str], ...] = (
    str,
    lambda text: json.dumps(text)[1:-1],
    lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    lambda text: re.sub("[<>&]", lambda c: f"\\u{ord(c[0]):04x}", json.dumps(text)[1:-1]),  # Go
    lambda text: repr(text)[1:-1],
    lambda text: repr(f'"{text}')[2:-1],  # as within a text that holds both kinds of quote
    lambda text: repr(_as_bytes(text))[2:-1],
    lambda text: repr(_as_bytes(f'"{text}'))[3:-1].replace("\\'", "'").replace('"', '\\"'),  # C
    lambda text: quote(_as_bytes(text)),
    lambda text: quote(_as_bytes(text), safe=""),
    lambda text: quote(_as_bytes(text), safe=":"),
    lambda text: quote_plus(_as_bytes(text)),
    html.escape,
    lambda text: html.escape(text, quote=False),
    lambda text: text.replace("'", "''"),
    lambda text: text.replace("'", "'\\''"),
    lambda text: text.replace("'", "'\"'\"'"),
    lambda text: text.replace("$", "$$"),
    lambda text: " ".join(text.split()),
)


def _in_base64(text: str) -> Iterator[str]:
    """The characters that stand for it alone, wherever it begins in what is encoded."""
    for before in range(3):
        data = bytes(before) + _as_bytes(text)
        yield base64.b64encode(data).decode()[(0, 2, 3)[before] : len(data) * 4 // 3]


def _forms(secret: str) -> set[str]:
    """The whole and each line, escaped up to twice: a log may hold JSON that holds a URL."""
    lines = [line.strip() for line in secret.splitlines() if re.search(r"\w", line)]
    lines += [line for line in secret.split("\\n") if len(line) >= 16]  # as in a file of JSON
    forms = {secret.strip(), *lines}
    forms = {each for each in forms if each and each.lower() not in _SWITCHES}
    encoded = {form for each in forms for form in _in_base64(each) if len(form) >= _SHORT}
    once = {escape(each) for each in forms for escape in _ESCAPES}
    return encoded | once | {escape(each) for each in once for escape in _ESCAPES[1:6]}


@cache
def _as_word(form: str) -> re.Pattern[str]:
    """A word also begins after an escape, such as \\n, %20 or a colour's."""
    word = re.escape(form)
    before = rf"(?<![^\W_]{word})", rf"(?<=\\[nt]{word})", rf"(?<=%\w\w{word})", rf"(?<=\dm{word})"
    return re.compile(rf"{word}(?![^\W_])(?:{'|'.join(before)})")


def _spans(form: str, text: str) -> Iterator[tuple[int, int]]:
    if len(form) < _SHORT:
        yield from (found.span() for found in _as_word(form).finditer(text))
        return
    end = 0
    while (start := text.find(form, end)) >= 0:
        yield start, (end := start + len(form))


class Secrets:
    def __init__(self, secrets: Iterable[str] = ()) -> None:
        self._forms: frozenset[str] = frozenset()
        self.add(secrets)

    def add(self, secrets: Iterable[str]) -> None:
        self._forms = self._forms.union(*map(_forms, set(secrets)))  # another thread may be masking

    def hide(self, text: str) -> str:
        spans = [found.span(1) for each in _BY_PLACE for found in each.finditer(text)]
        spans += (span for form in self._forms if form in text for span in _spans(form, text))
        pieces, done = [], -1
        for start, end in sorted(spans):
            if start > done:
                pieces += [text[max(done, 0) : start], MASK]
            done = max(done, end)
        return "".join([*pieces, text[max(done, 0) :]])
