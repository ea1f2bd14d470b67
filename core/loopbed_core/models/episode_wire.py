"""What the nodes and the orchestrator share for a model that runs in episodes."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

#: What a host reports round each episode; time starts at 0 in each.
START, END = "start", "end"
#: In a diagram of states: the first cycle begins; a life ends with no failure; and the draw that
#: picks among next states. No name of the user's begins with a space.
CYCLING, RENEWED, LOT = " cycling", " renewed", " lot"
#: An episode with more events than this is given up.
MOST_EVENTS = 1_000_000


class EpisodeSetup(Struct):
    #: How many episodes each node is to run.
    episodes: int
    #: A node begins no further episode once it has had this many events.
    events: int
    #: What the machine is told of the scenario. Times are in ticks.
    settings: dict[str, Any]
