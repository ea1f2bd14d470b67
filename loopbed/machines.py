"""What a machine of your own, for `--machine`, is built from. See docs/own-node.md."""

from loopbed_core.protocol import Message
from loopbed_node.effects import Cancel, Effects, Enter, Repair, Send, Timer
from loopbed_node.models.loop.machine import LoopMachine

__all__ = ["Cancel", "Effects", "Enter", "LoopMachine", "Message", "Repair", "Send", "Timer"]
