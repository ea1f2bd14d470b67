"""A private network, as loopbed sees it: starts its router, and puts programs on its hosts."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_drills.hosts import addresses_of
from loopbed_drills.systems.helper import Helper
from loopbed_drills.words import find_program

#: Each with the package that has it.
_PROGRAMS = {"ip": "iproute2", "ss": "iproute2", "nsenter": "util-linux", "unshare": "util-linux"}
#: What forbids namespaces to ordinary users: each setting, with the value that allows them.
_SETTINGS = {
    "kernel.apparmor_restrict_unprivileged_userns": "0",
    "kernel.unprivileged_userns_clone": "1",
    "user.max_user_namespaces": "10000",
    "user.max_net_namespaces": "10000",
}
_OTHER_WAY = "`compose` is the other way to part members"


def _program(name: str) -> str:
    if not (found := find_program(name, Path())):
        raise Invalid(f"needs the program {name}: install {_PROGRAMS[name]}; {_OTHER_WAY}")
    return found


class PrivateNetwork(Helper):
    def __init__(self, as_user: bool, sleep: Callable[[float], None] = time.sleep) -> None:
        """`as_user` puts it in a user namespace, where its router has all the rights it needs."""
        self._as_user, self._paths = as_user, dict[str, str]()
        unshare = [_program("unshare"), "--map-current-user", "--keep-caps"] if as_user else []
        module, programs = f"{__package__}.router", [_program("ip"), _program("ss")]
        super().__init__("the private network", module, programs, sleep, entry=unshare)

    def open(self, addresses: Mapping[str, str]) -> None:
        self._paths = self.ask("add_hosts", addresses)

    def entry(self, host: str) -> list[str]:
        """The words that make a command run on a host, with the user's own id and rights."""
        user = [f"--user=/proc/{self.process.pid}/ns/user", "--preserve-credentials"]
        return [_program("nsenter"), f"--net={self._paths[host]}", *(user if self._as_user else [])]


def _why_not(as_user: bool) -> str:
    try:
        with contextlib.closing(PrivateNetwork(as_user)) as network:
            network.open(addresses_of(["trial"]))
    except InfrastructureError as error:
        return str(error).partition(": ")[2]
    return ""


def _what_to_allow() -> str:
    forbidding = []
    for name, allowing in _SETTINGS.items():
        with contextlib.suppress(OSError):
            value = Path("/proc/sys", *name.split(".")).read_text().strip()
            if (value == "0") != (allowing == "0"):
                forbidding.append(f"{name}={allowing}")
    if forbidding:
        return f"allow them with: sudo sysctl {' '.join(forbidding)}"
    return "allow user and network namespaces, as --privileged does for a container"


@cache
def needs_user_namespace() -> bool:
    """Found by trying. Raises Invalid, with the way forward, if there can be no network at all."""
    if sys.platform != "linux":
        raise Invalid(f"needs Linux; {_OTHER_WAY}")
    for name in _PROGRAMS:
        _program(name)
    # Only outside a user namespace can root run a process as another `user`.
    if os.geteuid() == 0 and not _why_not(as_user=False):
        return False
    if cause := _why_not(as_user=True):
        advice = f"{_what_to_allow()}; {_OTHER_WAY}"
        raise Invalid(f"this machine forbids the namespaces that it needs ({cause}); {advice}")
    return True
