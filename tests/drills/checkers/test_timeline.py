"""What shows a drill's flaw: its causes, its witnesses and its timeline."""

import re
import time
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from drilling import judged
from histories import Story, sound_plans
from loopbed.cli.junit import to_junit
from loopbed_analysis.result import Result
from loopbed_analysis.showing import markdown
from loopbed_analysis.showing.pages import render
from loopbed_core.drills import most_telling
from loopbed_drills import history as h
from loopbed_drills.checkers.replay import evidence_of
from loopbed_drills.patterns import pattern
from loopbed_drills.running.excerpts import Excerpts
from loopbed_drills.secrets import Secrets
from loopbed_drills.systems.logs import Line, Logs, bounded, stamped_lines

PLANS, SPEC, SETTINGS = sound_plans()
OF_LEADER = next(plan for plan in PLANS if plan.need.role == "leader")


def told(flaw="", lines=(), change=lambda record: record):
    """The point of one drill on the leader. Each line has its time from the fault."""
    story = Story()
    story.drill(OF_LEADER, flaw)
    [at] = (each.at for each in story.records if isinstance(each, h.Fault))
    story.records[-1:-1] = [h.Logged(1, at + after, 0, *line) for after, *line in lines]
    return story, judged(evidence_of(map(change, story.records), SPEC, SETTINGS))[0]


def test_a_lost_write_is_named_with_the_time_of_its_acknowledgement():
    story, point = told("lost")
    [drill], writes = point.drills, [each for each in story.records if isinstance(each, h.Write)]
    [write] = (each for each in writes if each.outcome == "ok" and not story.stored[each.number])
    [fault] = (each for each in story.records if isinstance(each, h.Fault))
    [witness] = drill.lost_writes
    assert witness.number == write.number
    assert witness.acknowledged == pytest.approx(write.at + write.took - fault.at)
    assert (
        f"the leader a by kill lost 1 acknowledged write (write {write.number})" in point.notes[0]
    )
    assert f"write {write.number} is lost" in [e.text for e in point.account.timeline.entries]


def test_duplicates_and_stale_reads_have_their_witnesses():
    story, point = told("twice")
    assert [story.stored[each.number] for each in point.drills[0].duplicate_writes] == [2]
    [drill] = (point := told("stale")[1]).drills
    assert drill.stale_write.read - drill.stale_write.acknowledged == pytest.approx(drill.staleness)
    assert f"lacked write {drill.stale_write.number}," in point.account.cause


def test_errors_that_differ_only_in_a_number_are_counted_together():
    def failing(record):
        if isinstance(record, h.Write) and record.error:
            error = f"job {record.number}x: the status was {502 + record.number % 2}"
            return h.Write(1, record.at, 0.01, "unknown", record.number, error)
        return record

    [drill] = told("slow", change=failing)[1].drills
    assert sorted((text[-3:], count) for text, count in drill.errors.items()) == [
        ("502", 20),
        ("503", 20),
    ]


def test_the_lines_that_notice_and_switch_stand_out_of_the_chatter():
    chatter = [(0.01 * n, "b", f"step {chr(97 + n % 26) * n} done", 1) for n in range(1, 100)]
    telling = [(1.1, "b", "peer a is unreachable", 1), (3.9, "b", "promoted to primary", 1)]
    _, point = told("slow", [*chatter, *telling, (2, "proxy", '"GET /" 499', 1200)])
    shown = most_telling(point.account.timeline.entries)
    assert len(shown) == 12
    assert [each.text for each in shown if not each.text.startswith("step")] == [
        "kill of the leader a",
        "first failure: no answer",
        "peer a is unreachable",
        '"GET /" 499',
        "promoted to primary",
        "probes pass again, after 40 of 40 probes failed",
        "b is seen to lead",
        "the fault is mended",
    ]


ACCESS = '10.0.0.{n} - - [01/Jan/2027:06:00:{n}0 +0000] "GET /{n} HTTP/1.1" {status} {n}04 "-"'


@pytest.mark.parametrize(
    ("form", "usual", "unusual"),
    [
        (ACCESS, 200, 499),
        ("{n}.1.1.1:4{n} web web/a{n} 0/0/0/{n}/1 {status} {n}02 - - ----", 200, 503),
        ('{{"ms":{n}.5,"status":{status},"id":"f{n}a"}}', 200, 502),
        ("took {n}00 ms status={status} size={n}", 204, 500),
        ('{{"level":{status},"time":{n},"msg":"request"}}', 30, 50),
        ("{status}0101 06:00:0{n}.123 main.go:{n}] request", "I", "E"),
        ("06:00:0{n},{n}00 {status} request {n}", "INFO", "ERROR"),
    ],
)
def test_lines_that_differ_in_a_status_or_level_are_different(form, usual, unusual):
    def lines(status, times):
        return [Line(n, "a", form.format(n=n % 5 + 1, status=status)) for n in range(times)]

    assert len({pattern(each.text) for each in lines(usual, 5)}) == 1
    excerpts = Excerpts()
    excerpts.learn(lines(usual, 5))
    found = excerpts.unusual(lines(usual, 3) + lines(unusual, 1200))
    assert found == [(lines(unusual, 1)[0], 1200)]


def test_a_line_is_whole_and_timed_though_it_was_written_in_pieces():
    logs, times = Logs(Path(), None, Secrets()), []
    for piece in "old\nhalf of ", "an old one\nnew sec", "ret\nnot yet en":
        with logs.file("a").open("a") as file:
            file.write(piece)
        time.sleep(0.2)
        times.append(time.time() - 0.05)
    logs.close()
    lines = logs.lines("a", times[0], time.time())
    assert [each.text for each in lines if each.text.strip()] == ["new secret\n"]


def test_dockers_stream_is_split_at_its_lines():
    chunks = [b"2027-01-01T00:00:01.5", b"00000000Z one\n2027-01-01T00:00:02Z two\n"]
    first, second = stamped_lines("a", chunks)
    assert (first.text, second.text, second.time - first.time) == ("one", "two", 0.5)


@pytest.mark.parametrize("line", ["{n} ERROR no room in {word}\n", "{word}"], ids=["lines", "one"])
def test_a_flood_costs_no_more_than_a_megabyte(line):
    def cost(megabytes):
        folder = Path(str(megabytes))
        folder.mkdir()
        logs = Logs(folder, None, Secrets())
        words = ("".join(chr(97 + int(d)) for d in f"{n:06}") * 12 for n in range(10_000))
        block = "".join(line.format(n=n, word=word) for n, word in enumerate(words))
        logs.file("a").write_text(block * megabytes)
        time.sleep(0.2)
        logs.close()
        tracemalloc.start()
        kept = Excerpts().unusual(bounded(logs.lines("a", 1, time.time())))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, sum(len(each.text) for each, _ in kept)

    for small, large in zip(cost(1), cost(100), strict=True):
        assert 0 < large < 2 * small


AWKWARD = [
    "<script>hacked=1</script> &amp; <b>",
    "``` [a](http://x.example) ![b](c) | **d** _e_ ~~f~~ $g$ \\<i>",
    "`<u>` ``x`` `y`@all www.x.example #12 a`b`c",
    "]]> \x1b[2J\x00",
]


@pytest.mark.parametrize("text", AWKWARD)
def test_lines_errors_and_names_stay_text(text):
    def failing(record):
        is_failed = isinstance(record, h.Write) and record.error
        return h.Write(1, record.at, 0.01, "unknown", record.number, text) if is_failed else record

    _, point = told("lost", [(0.1, text, text, 1)], failing)
    result = Result(
        model="service", title=text, status="finished", verdict="differs", points=[point]
    )
    as_markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = as_markdown.render(markdown.of_result(result))
    ours = {"h3", "p", "strong", "pre", "code", "table", "thead", "tbody", "tr", "th", "td"}
    assert set(re.findall(r"<(\w+)", page)) <= ours
    assert (page.count("<strong>"), page.count("<pre>"), page.count("<table>")) == (1, 1, 2)
    assert not re.search(r"<(script|u|i)>", render("notebook.html", result=result))
    assert text[:3] in "".join(ElementTree.fromstring(to_junit(result)).itertext())
