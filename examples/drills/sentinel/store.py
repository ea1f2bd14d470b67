"""A client of Redis with Sentinel: the probe `write`, and the commands of the system file."""

import os
import socket
import sys
import uuid
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

NUMBERS = (1, 2, 3)
Variables = Mapping[str, str]


def reply(stream: BinaryIO) -> Any:
    line = stream.readline().decode().rstrip()
    kind, rest = line[:1], line[1:]
    if kind in ("", "-"):
        raise ConnectionError(rest or "no reply")
    if kind == "*":
        return [reply(stream) for _ in range(int(rest))]
    return stream.read(int(rest) + 2)[:-2].decode() if kind == "$" else rest


def ask(port: str, command: str) -> Any:
    with socket.create_connection(("127.0.0.1", int(port)), timeout=0.2) as connection:
        connection.sendall(f"{command}\r\n".encode())
        with connection.makefile("rb") as stream:
            return reply(stream)


def primary(variables: Variables) -> str:
    """Two sentinels must name it. One that has just come back may still name the old primary."""
    votes: Counter[str] = Counter()
    for number in NUMBERS:
        with suppress(OSError):
            sentinel = variables[f"PORT_SENTINEL{number}"]
            votes[ask(sentinel, "SENTINEL GET-MASTER-ADDR-BY-NAME store")[1]] += 1
    for port, count in votes.items():
        if count >= 2:
            return port
    raise ConnectionError("no two sentinels name the same primary")


def write(variables: Variables) -> None:
    value = uuid.uuid4().hex
    ask(primary(variables), f"SADD written {value}")
    with Path(variables["DIR"], "acknowledged").open("a") as file:
        file.write(f"{value}\n")


def setup(variables: Variables) -> None:
    first = f"127.0.0.1 {variables['PORT_REDIS1']}"
    for number in NUMBERS:
        redis = ["appendonly yes", 'save ""', "repl-diskless-sync-delay 0"]
        redis += [f"replicaof {first}"] * (number > 1)
        sentinel = [
            f"sentinel monitor store {first} 2",
            "sentinel down-after-milliseconds store 1000",
            "sentinel failover-timeout store 2000",
        ]
        for name, lines in (f"redis{number}", redis), (f"sentinel{number}", sentinel):
            (folder := Path(variables["DIR"], name)).mkdir()
            port = variables[f"PORT_{name.upper()}"]
            common = ["bind 127.0.0.1", f"port {port}", f'dir "{folder}"']
            (folder / "conf").write_text("\n".join([*common, *lines, ""]))


def ready(variables: Variables) -> None:
    """Both replicas are in sync, and every sentinel knows that, and knows the other sentinels."""
    port = primary(variables)
    if ask(port, "INFO replication").count("state=online") != 2:
        sys.exit("a replica is not in sync")
    for number in NUMBERS:
        for kind in "REPLICAS", "SENTINELS":
            answer = ask(variables[f"PORT_SENTINEL{number}"], f"SENTINEL {kind} store")
            known = [dict(zip(each[::2], each[1::2], strict=True)) for each in answer]
            well = [each for each in known if each["flags"] in ("slave", "sentinel")]
            if sum(each.get("master-port", port) == port for each in well) != 2:
                sys.exit(f"sentinel{number} does not see two {kind.lower()}")


def leader(variables: Variables) -> None:
    port = variables[f"PORT_REDIS{variables['MEMBER'].removeprefix('db')}"]
    if "role:master" not in ask(port, "INFO replication"):
        sys.exit("it is a replica")


def verify(variables: Variables) -> None:
    acknowledged = set(Path(variables["DIR"], "acknowledged").read_text().split("\n")[:-1])
    if lost := acknowledged - set(ask(primary(variables), "SMEMBERS written")):
        sys.exit(f"{len(lost)} of {len(acknowledged)} acknowledged writes are lost")


if __name__ == "__main__":
    {"setup": setup, "ready": ready, "leader": leader, "verify": verify}[sys.argv[1]](os.environ)
