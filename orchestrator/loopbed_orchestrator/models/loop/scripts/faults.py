"""Follows a script's steps, and turns each into what the nodes are told."""

from __future__ import annotations

from dataclasses import dataclass, field

from loopbed_core.models.loop.script import Step
from loopbed_core.models.loop.wire import Action, Routes
from loopbed_core.topology import Network
from loopbed_orchestrator.models.loop.routes import routes_of

_NO_ROUTES = Routes({}, [], [])
_UNDOES = {
    "free": "busy",
    "heal": "cut",
    "restart": "crash",
    "resume": "pause",
    "rejoin": "isolate",
}
_ADJECTIVES = {
    "busy": "busy",
    "cut": "cut",
    "crash": "crashed",
    "pause": "paused",
    "isolate": "isolated",
}


@dataclass
class Faults:
    network: Network
    #: Each fault that holds now, as (action, nodes).
    standing: set[tuple[str, tuple[int, ...]]] = field(default_factory=set)

    def __post_init__(self) -> None:
        #: The links that work.
        self.links = self.network.links

    def has(self, fault: str, *nodes: int) -> bool:
        return (fault, tuple(sorted(nodes))) in self.standing

    def offline(self, node: int) -> bool:
        return self.has("crash", node) or self.has("pause", node)

    @property
    def lossy(self) -> bool:
        return any(fault != "busy" for fault, _ in self.standing)

    def working(self) -> Network:
        return Network(self.network.nodes, self.links)

    def _relink(self) -> None:
        lost = {
            nodes[0] for fault, nodes in self.standing if fault in ("crash", "pause", "isolate")
        }
        links = (
            link
            for link in self.network.links
            if lost.isdisjoint(link) and not self.has("cut", *link)
        )
        self.links = frozenset(links)

    def futile(self, step: Step) -> str | None:
        """Why this step would change nothing, if so."""
        action = step.action
        if action in _UNDOES and not self.has(_UNDOES[action], *step.nodes):
            return f"it is not {_ADJECTIVES[_UNDOES[action]]}"
        if self.has(action, *step.nodes):
            return f"it is {_ADJECTIVES[action]} already"
        if action in ("pause", "fail", "trouble") and self.has("crash", *step.nodes):
            return "it is crashed"
        return None

    def apply(self, step: Step, at: int) -> list[Action]:
        """Do a step that is not futile."""
        action, node, nodes = step.action, step.nodes[0], tuple(sorted(step.nodes))
        if action in ("fail", "trouble"):
            return [Action(at, node, action)]
        if action == "lose":
            return [Action(at, step.nodes[1], action, sender=node)]
        before = routes_of(self.working())
        if action in _UNDOES:
            self.standing.remove((_UNDOES[action], nodes))
        else:
            self.standing.add((action, nodes))
        if action == "crash":
            self.standing.discard(("pause", nodes))
        self._relink()
        told = [] if action in ("cut", "heal", "isolate", "rejoin") else [Action(at, node, action)]
        if action in ("restart", "resume"):
            # An offline node is told nothing, so it learns only now that it had lost everyone.
            told.append(Action(at, node, "routes", _NO_ROUTES))
        for other, routes in routes_of(self.working()).items():
            if routes != before[other] and not self.offline(other):
                told.append(Action(at, other, "routes", routes))
        return told
