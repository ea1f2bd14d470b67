"""Parts one container from others, by changes in its own network namespace alone.

What it sends them goes to a hardware address that nobody has, and what they send it meets a
blackhole rule. A rule for its own packets would tell the sender at once, and so would a rule for
all protocols, by stopping ARP.
"""

from __future__ import annotations

import contextlib
import io
import ipaddress
import json
import tarfile
from collections.abc import Iterator, Mapping
from secrets import token_hex
from typing import Any

import docker

from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.compose.helper import IP
from loopbed_drills.systems.compose.labels import PROJECT_LABEL

_NOBODY = "02:00:00:00:00:00"
_PROTOCOLS = 6, 17, 132  # TCP, UDP and SCTP
#: The rule that delivers a packet comes first of all, so it is moved behind ours.
_DROPS, _DELIVERY = 10, 20


def _version(address: str) -> int:
    return ipaddress.ip_address(address).version


class ContainerFilter:
    def __init__(self, client: Any, container: Any, image: str, project: str) -> None:
        """A helper container does the work, so the user's needs no tools and no rights."""
        self._helper = client.containers.create(
            image,
            [IP, "-batch", "-"],
            network_mode=f"container:{container.id}",
            cap_add=["NET_ADMIN"],
            name=f"{project}-filter-{token_hex(4)}",
            labels={PROJECT_LABEL: project},
            stdin_open=True,
            auto_remove=True,
        )
        # It removes itself when this input closes, as it does however loopbed ends.
        self._input = self._helper.attach_socket(params={"stdin": 1, "stream": 1})
        self._helper.start()
        #: By address of the other side: the device on which it is reached.
        self._blocked: dict[str, str] = {}

    def _ip(self, version: int, *lines: str) -> list[Any]:
        """What each line that prints something has printed."""
        script, archive = "\n".join([*lines, ""]).encode(), io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w") as tar:
            entry = tarfile.TarInfo("script")
            entry.size = len(script)
            tar.addfile(entry, io.BytesIO(script))
        self._helper.put_archive("/", archive.getvalue())
        code, output = self._helper.exec_run([IP, f"-{version}", "-json", "-batch", "/script"])
        if code:
            said = " ".join(output.decode(errors="replace").split())
            raise InfrastructureError(f"cannot change a container's network: {said}")
        return [json.loads(line) for line in output.splitlines()]

    @property
    def _versions(self) -> set[int]:
        return set(map(_version, self._blocked))

    def _entries(self, version: int, blocked: Mapping[str, str], verb: str) -> Iterator[str]:
        for address, device in blocked.items():
            if _version(address) == version:
                change = "replace" if verb == "add" else verb
                yield f"neighbor {change} {address} lladdr {_NOBODY} dev {device}"
                for each in _PROTOCOLS:
                    yield f"rule {verb} priority {_DROPS} from {address} ipproto {each} blackhole"

    def block(self, others: Mapping[str, str]) -> None:
        """`others` are addresses, each with the hardware address of our own link to it."""
        [links] = self._ip(4, "link show")
        devices = {each.get("address"): each["ifname"] for each in links}
        new = {address: devices[own] for address, own in others.items()}
        new = {address: device for address, device in new.items() if address not in self._blocked}
        for version in set(map(_version, new)):
            move = f"rule add priority {_DELIVERY} table local", "rule delete priority 0"
            first = () if version in self._versions else move
            self._ip(version, *first, *self._entries(version, new, "add"))
        self._blocked |= new

    def blocked(self) -> set[str]:
        """The addresses that the kernel now keeps from it in both directions."""
        found: set[str] = set()
        for version in self._versions:
            rules, neighbors = self._ip(version, "rule show", "neighbor show")
            dropped = {each["src"] for each in rules if each.get("action") == "blackhole"}
            found |= dropped & {each["dst"] for each in neighbors if each.get("lladdr") == _NOBODY}
        return found

    def unblock(self) -> None:
        for version in self._versions:
            move = "rule add priority 0 table local", f"rule delete priority {_DELIVERY}"
            self._ip(version, *self._entries(version, self._blocked, "delete"), *move)
        self._blocked = {}

    def close(self) -> None:
        with contextlib.suppress(docker.errors.APIError):  # it may be removing itself
            self._helper.remove(force=True)
        self._input.close()
