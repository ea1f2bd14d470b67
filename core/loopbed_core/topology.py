"""The links between nodes 1..n, and the shortest routes over them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

Link = tuple[int, int]

TOPOLOGIES = ("single", "bypass", "two-way", "two-way-bypass")


@dataclass(frozen=True)
class Network:
    nodes: int
    links: frozenset[Link]

    def after(self, node: int, steps: int = 1) -> int:
        """The node so many steps further along the main loop."""
        return (node - 1 + steps) % self.nodes + 1

    @cached_property
    def cables(self) -> tuple[Link, ...]:
        """Each pair of nodes with a link between them, either way; the lower node first."""
        return tuple(sorted({(min(link), max(link)) for link in self.links}))

    @cached_property
    def cable_of(self) -> dict[Link, int]:
        """For each link, the place of its cable among `cables`."""
        places = {cable: place for place, cable in enumerate(self.cables)}
        return {link: places[min(link), max(link)] for link in self.links}

    @cached_property
    def neighbours(self) -> dict[int, list[int]]:
        """Where each node's links lead, in loop order."""
        found: dict[int, list[int]] = {node: [] for node in range(1, self.nodes + 1)}
        for source, target in sorted(self.links, key=lambda ab: (ab[1] - ab[0]) % self.nodes):
            found[source].append(target)
        return found

    @cached_property
    def routes(self) -> dict[int, dict[int, tuple[int, int]]]:
        """From each node to each that it can reach: (hops, first hop). Ties go by loop order."""
        table = {}
        for source in self.neighbours:
            found, queue = {source: (0, source)}, deque([source])
            while queue and len(found) < self.nodes:
                node = queue.popleft()
                hops, first = found[node]
                for target in self.neighbours[node]:
                    if target not in found:
                        found[target] = (hops + 1, first if hops else target)
                        queue.append(target)
            table[source] = found
        return table

    def peers(self, node: int) -> list[int]:
        """The nodes that it can reach and that can reach it, in loop order after it."""
        others = (self.after(node, step) for step in range(1, self.nodes))
        return [each for each in others if each in self.routes[node] and node in self.routes[each]]

    def answer_hops(self, requester: int) -> tuple[int, ...]:
        """Hops until the answer if the 1st, 2nd, ... peer accepts; last, for a refusal."""
        answers, travelled = [], 0
        for holder, asked in pairwise([requester, *self.peers(requester), requester]):
            travelled += self.routes[holder][asked][0]
            answers.append(travelled + self.routes[asked][requester][0])
        return tuple(answers)

    @cached_property
    def uniform(self) -> bool:
        """Whether all nodes wait equally long for their answers."""
        return len({self.answer_hops(node) for node in self.neighbours}) == 1

    @cached_property
    def symmetric(self) -> bool:
        """Whether it looks the same from every node."""
        return self.links == {(self.after(a), self.after(b)) for a, b in self.links}


@lru_cache(maxsize=64)
def build_network(nodes: int, topology: str | Iterable[Link]) -> Network:
    """A named topology, or the main loop with these links beside it."""
    links = {(node, node % nodes + 1) for node in range(1, nodes + 1)}
    if not isinstance(topology, str):
        return Network(nodes, frozenset(links | set(topology)))
    if "two-way" in topology:
        links |= {(target, source) for source, target in links}
    if "bypass" in topology:
        across = {(node, (node - 1 + nodes // 2) % nodes + 1) for node in range(1, nodes + 1)}
        links |= across | {(target, source) for source, target in across}
    return Network(nodes, frozenset(links))
