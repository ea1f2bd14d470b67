"""What a machine of your own, for `--machine`, is built from. See docs/own-node.md."""

from loopbed_core.wire.protocol import Message
from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Repair, Send, Timer, Toss
from loopbed_node.models.episodes.debugging import DebuggingMachine
from loopbed_node.models.episodes.inspection import InspectionMachine
from loopbed_node.models.episodes.reset import ResetMachine
from loopbed_node.models.episodes.watchdog import WatchdogMachine
from loopbed_node.models.loop.machine import LoopMachine

__all__ = [
    "Await",
    "Cancel",
    "DebuggingMachine",
    "Effects",
    "Enter",
    "Finish",
    "InspectionMachine",
    "LoopMachine",
    "Message",
    "Repair",
    "ResetMachine",
    "Send",
    "Timer",
    "Toss",
    "WatchdogMachine",
]
