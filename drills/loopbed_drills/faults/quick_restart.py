"""A crash that a supervisor mends so soon that the member may keep its role, with no memory."""

from __future__ import annotations

from loopbed_drills.faults.abilities import Restarts
from loopbed_drills.faults.base import register
from loopbed_drills.faults.kill import Crash


@register
class QuickRestart(Crash[Restarts]):
    name = "quick-restart"
    needs = Restarts
    effect = "It is killed and started again at once, before its peers have noticed"
    lasts, is_instant = False, True
    vouched_by = "kill"
