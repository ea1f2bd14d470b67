"""A loop node written from docs/protocol.md alone. It needs only paho-mqtt.

    loopbed run loop-stressed --node-command '2=python examples/paho_node.py'

It runs on the virtual clock, and has the optional features `repairs` and `lossy-links`.
"""

import collections
import heapq
import itertools
import json
import os
import socket
import time
import urllib.parse
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

Json = dict[str, Any]

ME = int(os.environ["LOOPBED_ID"])
GROUP = os.environ["LOOPBED_GROUP"]
INSTANCE = f"{os.getpid()}-{time.time()}"
INJECTION, TIMER = 0, 1000  # messages rank in between, by their sender
KINDS = ["request", "accept", "abort", "release"]


class Lane:
    """This node in one network."""

    def __init__(self, batch: "Batch", number: int) -> None:
        self.batch, self.number = batch, number
        self.queue: list[tuple[int, int, int, str, Any]] = []
        self.order = itertools.count()
        self.now, self.cycle, self.state = 0, 0, "healthy"
        self.request = 0  # the cycle's number, plus its retries so far
        self.aborted: set[int] = set()
        self.copies: collections.Counter[tuple[int, str, int, int]] = collections.Counter()
        self.helper: int | None = None
        self.helping: set[tuple[int, int]] = set()
        self.plan_failures()

    def chance(self, node: int, cycle: int) -> list[Any]:
        cycles = self.batch.setup["cycles"][self.number][node - 1]
        return list(cycles[cycle]) if cycle < len(cycles) else [None, 0, 0, 0, 0, None]

    def plan(self, at: int, rank: int, what: str, detail: Any) -> None:
        heapq.heappush(self.queue, (at, rank, next(self.order), what, detail))

    def withdraw(self, *kinds: str) -> None:
        self.queue = sorted(event for event in self.queue if event[3] not in kinds)

    def plan_failures(self) -> None:
        first, gap = self.chance(ME, self.cycle)[:2]
        if first is not None:
            self.plan(self.now + first, INJECTION, "failure", None)
            self.plan(self.now + first + gap, INJECTION, "failure", None)

    def receive(self, sender: int, sent_at: int, message: Json) -> None:
        """Lose it or hold it back, as was drawn."""
        lossy, nodes, fate = self.batch.lossy, self.batch.setup["nodes"], 0
        if "spare" in lossy:
            kind, request = message["kind"], message["request"]
            requester = message["to" if kind in ("accept", "abort") else "origin"]
            copies = self.copies[sender, kind, requester, request]
            self.copies[sender, kind, requester, request] += kind in KINDS
            usual = kind in KINDS and not copies and (kind != "request" or sender % nodes + 1 == ME)
            if usual and 0 <= request < len(drawn := lossy["fates"][self.number][requester - 1]):
                place = KINDS.index(kind) * nodes + sender - 1
                fate = drawn[request][place] if drawn[request] else 0
            else:
                spare = lossy["spare"][self.number]
                fate = spare[(sent_at + sender + copies) % len(spare)]
        if fate >= 0:
            self.plan(sent_at + fate + self.batch.delay, sender, "message", message)

    def enter(self, state: str) -> None:
        self.state = state
        self.batch.states.append([self.number, self.now, state])

    def send(self, kind: str, to: int, request: int, origin: int = ME) -> None:
        message = {"kind": kind, "origin": origin, "to": to, "request": request}
        self.batch.sent.append([self.number, self.now, self.batch.via[str(to)], message])

    def run(self, until: int | None) -> int | None:
        while self.queue and (until is None or self.queue[0][0] < until):
            self.now, _, _, what, detail = heapq.heappop(self.queue)
            getattr(self, f"on_{what}")(detail)
        return self.queue[0][0] if self.queue else None

    def on_failure(self, _: None) -> None:
        if self.state == "asking":
            self.enter("dark")
        elif self.state == "healthy":
            self.enter("asking")
            for backup in sorted(self.helping) if self.batch.setup["coupled"] else []:
                self.on_trouble(backup)
            self.ask(self.cycle)

    def ask(self, request: int) -> None:
        self.request, self.aborted = request, set()
        self.send("request", self.batch.next_node, request)
        self.plan(self.now + self.batch.lossy["timeout"], TIMER, "timeout", None)

    def answered(self, state: str) -> None:
        both = self.state == "dark"
        self.enter(f"{state}-both" if both else state)
        self.withdraw("failure", "timeout")
        self.batch.repairs.append([self.number, self.now, self.cycle, both])
        self.plan(self.now + self.chance(ME, self.cycle)[2 + both], TIMER, "repaired", None)

    def on_timeout(self, _: None) -> None:
        if self.request < self.cycle + self.batch.lossy["retries"]:
            self.ask(self.request + 1)
        else:
            self.answered("refused")

    def on_repaired(self, _: None) -> None:
        self.enter("healthy")
        if self.helper:
            self.send("release", self.helper, self.request)
        self.helper, self.cycle = None, self.cycle + self.batch.lossy["retries"] + 1
        self.plan_failures()

    def on_trouble(self, backup: tuple[int, int]) -> None:
        if backup in self.helping:
            self.helping.remove(backup)
            self.send("abort", *backup)

    def on_message(self, message: Json) -> None:
        kind, origin, request = message["kind"], message["origin"], message["request"]
        awaited = request == self.request and self.state in ("asking", "dark")
        if message["to"] != ME:
            self.send(kind, message["to"], request, origin)
        elif kind == "request" and origin != ME:
            self.on_request(origin, request)
        elif kind == "request" and awaited:
            self.answered("refused")
        elif kind == "accept" and awaited:
            self.helper = origin
            self.answered("covered")
            if origin in self.aborted:
                self.on_message(message | {"kind": "abort"})
        elif kind == "accept":
            self.send("release", origin, request)
        elif kind == "abort" and awaited:  # it overtook its accept
            self.aborted.add(origin)
        elif kind == "abort" and (origin, request) == (self.helper, self.request):
            self.helper = None
            self.enter(self.state.replace("covered", "dropped"))
        elif kind == "release":
            self.helping.discard((origin, request))

    def on_request(self, requester: int, request: int) -> None:
        busy, trouble = self.chance(requester, request)[4:]
        occupied = self.batch.setup["coupled"] and (self.state != "healthy" or self.helping)
        if busy >> (ME - 1) & 1 or occupied:
            self.send("request", self.batch.next_node, request, requester)
            return
        self.helping.add((requester, request))
        self.send("accept", requester, request)
        if trouble is not None:
            self.plan(self.now + trouble, INJECTION, "trouble", (requester, request))


class Batch:
    def __init__(self, opened: Json) -> None:
        self.name = {"run": opened["run"], "batch": opened["batch"]}
        self.setup, self.delay = opened["setup"], opened["delay"]
        perfect = {"timeout": 2 * self.setup["nodes"] * self.delay, "retries": 0}
        self.lossy = self.setup.get("lossy", perfect)
        routes = self.setup["routes"][str(ME)]
        self.via, self.next_node = routes["via"], routes["peers"][0]
        self.states: list[list[Any]] = []
        self.sent: list[list[Any]] = []
        self.repairs: list[list[Any]] = []
        self.lanes = [Lane(self, number) for number in range(opened["lanes"])]
        self.seq = 0
        self.seen: dict[int, int] = {}
        self.counted: collections.Counter[int] = collections.Counter()
        self.grant: Json | None = {"round": 0, "until": [[n, 0] for n in range(len(self.lanes))]}
        self.report: Json = {}
        self.proceed()

    def on_link(self, packet: Json) -> None:
        sender = packet["sender"]
        if packet["seq"] > self.seen.get(sender, -1):
            self.seen[sender] = packet["seq"]
            self.counted[sender] += 1
            for lane, sent_at, message in packet["messages"]:
                self.lanes[lane].receive(sender, sent_at, message)
            self.proceed()

    def on_grant(self, packet: Json) -> None:
        if packet["round"] == self.report["round"]:
            publish(f"report/{ME}", self.report)
        elif packet["round"] == self.report["round"] + 1:
            self.grant = packet
            self.proceed()

    def proceed(self) -> None:
        grant = self.grant
        if not grant or any(self.counted[int(n)] < k for n, k in grant.get("wait", {}).items()):
            return
        due = [[lane, self.lanes[lane].run(until)] for lane, until in grant.get("until", [])]
        self.seq = max(self.seq + 1, time.time_ns() // 1000)
        for hop in {row[2] for row in self.sent}:
            messages = [[lane, at, message] for lane, at, to, message in self.sent if to == hop]
            link = {"type": "link", "sender": ME, "seq": self.seq, "messages": messages}
            publish(f"link/{ME}/{hop}", self.name | link)
        self.report = self.name | {"type": "report", "node": ME, "round": grant["round"]}
        self.report |= {"states": self.states, "sent": self.sent, "repairs": self.repairs}
        self.report["next"] = due
        publish(f"report/{ME}", self.report)
        self.grant, self.states, self.sent, self.repairs = None, [], [], []


batches: dict[tuple[str, str], Batch] = {}
client = mqtt.Client(CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv311)


def publish(topic: str, packet: Json) -> None:
    client.publish(f"{GROUP}/{topic}", json.dumps(packet))


def handle(packet: Json) -> None:
    kind, run = packet["type"], packet["run"]
    if kind == "call":
        hello = {"type": "hello", "run": run, "protocol": 1, "node": ME, "beat": packet["beat"]}
        hello |= {"instance": INSTANCE, "models": ["loop"], "features": ["repairs", "lossy-links"]}
        publish(f"report/{ME}", hello)
        return
    key = run, packet["batch"]
    if kind == "close":
        batches.pop(key, None)
    elif kind == "open" and key in batches:
        publish(f"report/{ME}", batches[key].report)
    elif kind == "open":
        batches[key] = Batch(packet)
    elif kind in ("grant", "link") and key in batches:
        getattr(batches[key], f"on_{kind}")(packet)
    elif kind == "grant":
        publish(f"report/{ME}", {"type": "lost", "run": run, "batch": key[1], "node": ME})


def on_connect(*_: Any) -> None:
    batches.clear()
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
    client.subscribe([(f"{GROUP}/{topic}", 0) for topic in ("call", f"node/{ME}", f"link/+/{ME}")])


def on_message(_client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
    try:
        handle(json.loads(message.payload))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return  # not a packet


if __name__ == "__main__":
    broker = urllib.parse.urlsplit(os.environ["LOOPBED_BROKER"])
    if user := os.environ.get("LOOPBED_MQTT_USER"):
        client.username_pw_set(user, os.environ.get("LOOPBED_MQTT_PASSWORD"))
    if broker.scheme == "mqtts":
        client.tls_set(os.environ.get("LOOPBED_MQTT_CA"))
    client.on_connect, client.on_message = on_connect, on_message
    client.reconnect_delay_set(1, 2)
    client.connect(broker.hostname or "", broker.port or 1883)
    client.loop_forever()
