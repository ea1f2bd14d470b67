"""A tiny service to drill. As a program it is a member; `ask` is a client with the flaw $FLAW."""

import itertools
import os
import socket
import sys
import time

_seen = {}


def _born(port):
    """When the member on this port started; None if it does not answer."""
    try:
        with socket.create_connection(("127.0.0.1", int(port)), timeout=0.5) as connection:
            return float(connection.recv(64))
    except (OSError, ValueError):
        return None


def ask(variables):
    ports = {name[5:].lower(): port for name, port in variables.items() if name[:5] == "PORT_"}
    now, flaw = time.monotonic(), os.environ.get("FLAW", "")
    born = {name: _born(port) for name, port in ports.items()}
    down = [name for name in born if born[name] is None]
    seen = _seen.setdefault(variables["DIR"], {"up": {}, "first": {}, "dark": False})
    number = next(seen.setdefault("numbers", itertools.count()))
    for name in born.keys() - down:
        seen["up"][name] = now
        seen["first"].setdefault(name, born[name])
    seen["dark"] |= len(down) == len(born) == len(seen["up"])
    gone_for = min((now - seen["up"].get(name, 0) for name in down), default=1e9)
    back_for = now - born["a"] if born["a"] and born["a"] != seen["first"]["a"] else 1e9
    flaws = {
        "slow": gone_for < 1,
        "slower": gone_for < 5,
        "leader": "a" in down and now - seen["up"].get("a", 0) < 0.4,
        "lingering": down and number % 20 == 0,
        "unceasing": down and number % 3 == 0,
        "stray": number % 500 == 250,
        "never": down,
        "return": back_for < 1.5,
        "late": down and gone_for > 2,
        "again": down and gone_for % 1.2 < 0.35,
        "once": 1.5 < gone_for < 3,
        "needed": "b" in down,
        "pair": {"a", "c"} <= set(down),
        "blackout": seen["dark"],
        "noise": int(now * 10) % 15 == 0,
    }
    if len(down) == len(born) or gone_for < 0.11 or flaws.get(flaw):
        raise ConnectionError(f"not served, with {down} down")


if __name__ == "__main__":
    print(*sys.argv[2:], flush=True)
    started = str(time.monotonic()).encode()
    with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server:
        while True:
            with server.accept()[0] as client:
                client.send(started)
