"""The loop protocol, a rule to a test."""

import re

from loopbed.machines import Enter, LoopMachine, Message, Repair, Send, Timer
from loopbed_core.models.loop.wire import TRANSITIONS
from loopbed_core.topology import build_network
from loopbed_orchestrator.models.loop.routes import routes_of
from support import ROOT


def node(number, topology="two-way", coupled=False):
    return LoopMachine(number, 4, 10, coupled, routes_of(build_network(4, topology))[number])


def story(effects):
    told = []
    for effect in effects:
        if isinstance(effect, Enter):
            told.append(effect.state)
        elif isinstance(effect, Send):
            told.append(f"{effect.message.kind} to {effect.message.to} via {effect.hop}")
        elif isinstance(effect, Repair):
            told.append("repair both" if effect.both else "repair one")
    return told


def hear(machine, kind, origin, request=0, busy=False):
    return story(machine.on_message(Message(kind, origin, machine.node, request), busy))


def asking():
    machine = node(1)
    machine.on_failure(0)
    return machine


def test_a_failure_asks_the_next_node():
    assert story(node(4).on_failure(0)) == ["asking", "request to 1 via 1"]


def test_an_accept_takes_the_shortest_route():
    assert hear(node(2), "request", 1) == ["accept to 1 via 1"]
    assert hear(node(2, "single"), "request", 1) == ["accept to 1 via 3"]


def test_a_busy_node_passes_the_request_on():
    assert hear(node(2), "request", 1, busy=True) == ["request to 3 via 3"]


def test_a_request_that_comes_back_is_a_refusal():
    assert hear(asking(), "request", 1) == ["refused", "repair one"]


def test_a_second_failure_darkens_and_needs_both_repaired():
    machine = asking()
    assert story(machine.on_failure(0)) == ["dark"]
    assert hear(machine, "accept", 3) == ["covered-both", "repair both"]
    assert hear(machine, "abort", 3) == ["dropped-both"]
    assert story(machine.on_repaired()) == ["healthy"]


def test_the_helper_is_released_after_the_repair():
    machine = asking()
    assert hear(machine, "accept", 4) == ["covered", "repair one"]
    assert hear(machine, "accept", 4) == []
    assert story(machine.on_repaired()) == ["healthy", "release to 4 via 4"]


def test_trouble_aborts_only_a_backup_that_is_still_given():
    helper = node(2)
    hear(helper, "request", 1)
    hear(helper, "request", 4)
    hear(helper, "release", 4)
    assert story(helper.on_trouble(1, 0)) == ["abort to 1 via 1"]
    assert helper.on_trouble(4, 0) == []


def test_messages_about_an_earlier_request_are_ignored_and_late_accepts_released():
    machine = node(1)
    machine.on_failure(7)
    assert hear(machine, "request", 1, request=6) == hear(machine, "abort", 2, request=6) == []
    assert hear(machine, "accept", 2, request=6) == ["release to 2 via 2"]
    assert machine.state == "asking"


def test_silence_is_a_refusal_after_twice_round_the_loop():
    machine = node(1)
    [timer] = [effect for effect in machine.on_failure(0) if isinstance(effect, Timer)]
    assert timer.after == 2 * 4 * 10
    assert story(machine.on_timer(timer.name)) == ["refused", "repair one"]


def test_an_abort_that_overtakes_its_accept_still_counts():
    machine = asking()
    assert hear(machine, "abort", 2) == []
    assert hear(machine, "accept", 2)[:3] == ["covered", "repair one", "dropped"]


def test_a_coupled_node_helps_one_at_a_time_and_aborts_when_it_fails():
    helper = node(2, coupled=True)
    assert hear(helper, "request", 1) == ["accept to 1 via 1"]
    assert hear(helper, "request", 4) == ["request to 3 via 3"]
    assert story(helper.on_failure(0)) == ["asking", "abort to 1 via 1", "request to 3 via 3"]


def test_the_diagram_in_the_docs_is_the_transition_table():
    page = (ROOT / "docs/models/loop.md").read_text()
    drawn = re.findall(r"^ +(\w+) --> (\w+)", page, re.MULTILINE)
    table = [(state, to) for state, after in TRANSITIONS.items() for to in after]
    assert sorted((a.replace("_", "-"), b.replace("_", "-")) for a, b in drawn) == sorted(table)
