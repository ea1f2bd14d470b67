"""The links between the containers of a Compose project: cutting them, and reading them back."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from loopbed_core.drills import PROBES, Reach
from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.compose import containers
from loopbed_drills.systems.compose.container_filter import ContainerFilter
from loopbed_drills.systems.compose.helper import make_image

#: Each container with its service.
Named = Sequence[tuple[str, Any]]


def _links(container: Any, other: Any) -> dict[str, str]:
    """The other's addresses on the networks that they share, each with our hardware address."""
    own, theirs = containers.networks(container.attrs), containers.networks(other.attrs)
    return {
        address: own[name]["MacAddress"]
        for name in own.keys() & theirs.keys()
        for address in (theirs[name].get("IPAddress"), theirs[name].get("GlobalIPv6Address"))
        if address
    }


def _gateways(container: Any) -> dict[str, str]:
    """As `_links`, for the machine itself. Published ports lead through it."""
    return {
        address: joined["MacAddress"]
        for joined in containers.networks(container.attrs).values()
        for address in (joined.get("Gateway"), joined.get("IPv6Gateway"))
        if address
    }


class ComposeNetwork:
    def __init__(self, client: Any, project: str) -> None:
        self.client, self.project = client, project
        self.image = ""
        #: By container: its filter, and the start of it whose namespace that is in.
        self.filters: dict[str, tuple[ContainerFilter, str]] = {}

    def add_aliases(self, container: Any, names: Sequence[str]) -> None:
        """Before its first start. A Compose file can give an alias only to all replicas at once."""
        for network, joined in containers.networks(container.attrs).items():
            if network != "bridge":
                self.client.api.disconnect_container_from_network(container.id, network)
                self.client.api.connect_container_to_network(
                    container.id,
                    network,
                    aliases=[*(joined.get("Aliases") or []), container.id[:12], *names],
                    links=[tuple(link.split(":")) for link in joined.get("Links") or []],
                )

    def _neighbors(self, container: Any) -> dict[str, str]:
        """As `_links`, for all that is on its networks."""
        found = _gateways(container)
        for joined in containers.networks(container.attrs).values():
            network = self.client.api.inspect_network(joined["NetworkID"])
            others = [own for id_, own in network["Containers"].items() if id_ != container.id]
            addresses = [own.get(key) for own in others for key in ("IPv4Address", "IPv6Address")]
            addresses += [own.get("Gateway") for own in network["IPAM"]["Config"] or []]
            found |= {each.partition("/")[0]: joined["MacAddress"] for each in addresses if each}
        return found

    def disconnect(self, found: Named) -> None:
        """Its interface stays, or those who send to it would get an error at once."""
        ids = {container.id for _, container in found}
        for name, container in found:
            if containers.networks(container.attrs):
                self._filter(container).block(self._neighbors(container))
            elif containers.network_owner(container.attrs) not in ids:
                raise InfrastructureError(f"cannot isolate {name}: it has no network of its own")

    def connected(self, found: Named) -> list[str]:
        return [name for name, each in found if self._neighbors(each).keys() - self._blocked(each)]

    def _filter(self, container: Any) -> ContainerFilter:
        if not self.image:
            self.image = f"{self.project}-ip"  # by this name it is removed with the project
            make_image(self.client, self.image)
        if container.id not in self.filters:
            made = ContainerFilter(self.client, container, self.image, self.project)
            self.filters[container.id] = made, container.attrs["State"]["StartedAt"]
        return self.filters[container.id][0]

    def block(self, found: Named, others: Named) -> None:
        for name, container in found:
            # Without this check, a filter could be put into the machine's own network.
            if not containers.networks(container.attrs):
                raise InfrastructureError(f"cannot part {name}: it has no network of its own")
            links = [_links(container, other).items() for _, other in others]
            self._filter(container).block(dict(itertools.chain(*links)))

    def heal(self) -> None:
        for own, _ in self.filters.values():
            own.unblock()
        self.close()

    def close(self) -> None:
        while self.filters:
            self.filters.popitem()[1][0].close()

    def _blocked(self, container: Any) -> set[str]:
        own, started = self.filters.get(container.id, (None, ""))
        return own.blocked() if own and started == container.attrs["State"]["StartedAt"] else set()

    def reach(self, hosts: Named) -> Reach:
        """Services talk if any of their containers do. Probes come in by published ports."""
        blocked = {container.id: self._blocked(container) for _, container in hosts}
        connected = {
            pair
            for name, container in hosts
            for pair in [(name, PROBES), (PROBES, name)]
            if _gateways(container).keys() - blocked[container.id]
        }
        for (a, one), (b, other) in itertools.permutations(hosts, 2):
            there, back = _links(one, other).keys(), _links(other, one).keys()
            if there - blocked[one.id] and back - blocked[other.id]:
                connected.add((a, b))
        names = [PROBES, *sorted({name for name, _ in hosts})]
        return Reach(names, [p for p in itertools.permutations(names, 2) if p not in connected])
