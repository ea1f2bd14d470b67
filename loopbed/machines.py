"""What a machine of your own, for `--machine`, is built from. See docs/own-node.md."""

from loopbed_core.protocol import Message
from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Repair, Send, Timer, Toss
from loopbed_node.models.debugging import DebuggingMachine
from loopbed_node.models.inspection import InspectionMachine
from loopbed_node.models.loop.machine import LoopMachine
from loopbed_node.models.reset import ResetMachine
from loopbed_node.models.watchdog import WatchdogMachine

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
