"""Which host each process runs on, and the addresses of the hosts."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterable, Mapping, Sequence

#: It is private, since some servers look for a private address to advertise.
SUBNET = ipaddress.IPv4Network("10.213.0.0/16")


def hosts_of(processes: Iterable[str], members: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """By process: its member, or itself if it belongs to none."""
    owners = {part: member for member, parts in members.items() for part in parts}
    return {name: owners.get(name, name) for name in processes}


def addresses_of(hosts: Iterable[str]) -> dict[str, str]:
    """They are the same in every copy."""
    return {host: str(SUBNET[1 + index]) for index, host in enumerate(dict.fromkeys(hosts))}
