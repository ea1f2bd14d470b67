"""The loop protocol, and the lane that feeds it time, messages and failures."""

from loopbed_core.models.loop_wire import LoopSetup
from loopbed_node.hosting import Host
from loopbed_node.models.loop.lane import LoopLane
from loopbed_node.models.loop.machine import LoopMachine

HOST = Host(LoopMachine, LoopSetup, LoopLane)
