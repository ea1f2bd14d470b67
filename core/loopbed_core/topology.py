"""The links between nodes 1..n, and the shortest routes over them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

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
    def _neighbours(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {node: [] for node in range(1, self.nodes + 1)}
        for source, target in sorted(self.links, key=lambda ab: (ab[1] - ab[0]) % self.nodes):
            found[source].append(target)
        return found

    @cached_property
    def routes(self) -> dict[int, dict[int, tuple[int, int]]]:
        """From each node to each that it can reach: (hops, first hop). Ties go by loop order."""
        table = {}
        for source in self._neighbours:
            found, queue = {source: (0, source)}, deque([source])
            while queue and len(found) < self.nodes:
                node = queue.popleft()
                hops, first = found[node]
                for target in self._neighbours[node]:
                    if target not in found:
                        found[target] = (hops + 1, first if hops else target)
                        queue.append(target)
            table[source] = found
        return table

    def answer_hops(self, asker: int) -> tuple[int, ...]:
        """Hops until the answer if the 1st, 2nd, ... neighbour accepts; last, for a refusal."""
        return tuple(
            step + self.routes[self.after(asker, step)][asker][0]
            for step in range(1, self.nodes + 1)
        )

    @cached_property
    def uniform(self) -> bool:
        """Whether all nodes wait equally long for their answers."""
        return len({self.answer_hops(node) for node in self._neighbours}) == 1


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
