"""A result as JUnit XML: a test case for each point, or for each finding and row of drills."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree as xml

from loopbed_analysis.result import PointResult, Result
from loopbed_analysis.showing import account, wording
from loopbed_core.drills import most_telling
from loopbed_core.errors import LoopbedError, printable
from loopbed_core.system.files import write_atomically


def _document(suite: xml.Element) -> bytes:
    counts = {
        "tests": "testcase",
        "failures": "*/failure",
        "errors": "*/error",
        "skipped": "*/skipped",
    }
    for attribute, path in counts.items():
        suite.set(attribute, str(len(suite.findall(path))))
    root = xml.Element("testsuites")
    root.append(suite)
    xml.indent(root)
    content: bytes = xml.tostring(root, encoding="utf-8", xml_declaration=True)
    return content


def _fail(case: xml.Element, kind: str, causes: Sequence[str], more: Sequence[str] = ()) -> None:
    """An open verdict is an error, not a skip: it must not turn a pipeline green."""
    tag = "failure" if kind == "differs" else "error"
    element = xml.SubElement(case, tag, type=kind, message=printable("; ".join(causes)))
    element.text = printable("\n".join([*causes, *more]))


def _causes(result: Result, point: PointResult, broken: list[str]) -> list[str]:
    if result.status != "finished" and point.verdict != "differs":
        return [result.error or "the run was interrupted"]
    if point.drills is not None:  # of 0.3.0, which has no findings
        return point.notes[:1]
    judged = [line for line in wording.findings(point) if line.endswith(point.verdict or "")]
    return broken or judged + point.notes


def _timeline(point: PointResult) -> list[str]:
    if not (point.account and (shown := point.account.timeline)):
        return []
    rows = map(account.entry_cells, most_telling(shown.entries))
    return [account.timeline_title(point, shown), *(" ".join(filter(None, row)) for row in rows)]


def _add_findings(suite: xml.Element, result: Result) -> None:
    """The worst comes first, and has the run's time and notes."""
    [point], names = result.points, Counter[str]()
    if result.status != "finished":
        case = xml.SubElement(suite, "testcase", classname="loopbed.service", name="run", time="0")
        _fail(case, "inconclusive", [result.error or "the run was interrupted"])
    for each in point.findings:
        names[name := printable(": ".join(filter(None, [each.checker, each.of])))] += 1
        name += f" ({names[name]})" if names[name] > 1 else ""
        is_first = each is point.findings[0]
        time = suite.get("time", "0") if is_first else "0"
        case = xml.SubElement(suite, "testcase", classname="loopbed.service", name=name, time=time)
        if each.verdict != "agrees":
            _fail(case, each.verdict, [each.message], [f"Next: {each.step}"])
        lines = [*point.notes, *_timeline(point)] if is_first else [each.message]
        xml.SubElement(case, "system-out").text = printable("\n".join(lines))


def _add_rows(suite: xml.Element, point: PointResult) -> None:
    for loss in point.account.losses if point.account else ():
        name = printable(f"{loss.lost}, by {loss.fault}")
        case = xml.SubElement(suite, "testcase", classname="loopbed.drills", name=name, time="0")
        cells = list(account.loss_cells(loss).items())[2:]
        lines = [", ".join(f"{column} {cell}" for column, cell in cells)]
        if loss.drill and point.drills and (causes := account.causes(point.drills[loss.drill - 1])):
            lines.append(f"failed probes in its worst drill, number {loss.drill}: {causes}")
        if not loss.drills:
            xml.SubElement(case, "skipped", message="not tried")
        elif loss.differs:
            _fail(case, "differs", lines[:1], lines[1:])
        else:
            xml.SubElement(case, "system-out").text = printable("\n".join(lines))


def to_junit(result: Result) -> bytes:
    name, wall = printable(result.title), result.timing.get("wall_s") or 0.0
    suite = xml.Element("testsuite", name=name, time=f"{wall:.3f}")
    if result.points[0].findings:
        _add_findings(suite, result)
        _add_rows(suite, result.points[0])
        return _document(suite)
    is_whole = result.status == "finished"
    times = result.point_times or [wall / len(result.points)] * len(result.points)
    for index, (point, time) in enumerate(zip(result.points, times, strict=True)):
        title = printable(wording.label(point.params)) or name
        classname = f"loopbed.{result.model}"
        case = xml.SubElement(
            suite, "testcase", classname=classname, name=title, time=f"{time:.3f}"
        )
        broken = [wording.describe_violation(v) for v in result.violations if v.point == index]
        step = [f"Next: {point.account.next_step}"] if point.account and is_whole else []
        if point.verdict in ("differs", "inconclusive"):
            _fail(case, point.verdict, _causes(result, point, broken), step)
        elif not is_whole and point is result.points[-1]:
            _fail(case, "inconclusive", _causes(result, point, broken))
        lines = dict.fromkeys([*broken, *wording.findings(point), *point.notes])
        xml.SubElement(case, "system-out").text = printable("\n".join(lines))
    return _document(suite)


def write_error(path: Path, kind: str, cause: str) -> None:
    """For a run with no result, so that CI finds neither no file nor an earlier run's.

    A file that is no XML is left alone: its name may have followed `--junit` by mistake.
    """
    suite = xml.Element("testsuite", name="loopbed", time="0")
    _fail(
        xml.SubElement(suite, "testcase", classname="loopbed", name="run", time="0"), kind, [cause]
    )
    with contextlib.suppress(OSError, LoopbedError):
        if not path.exists() or (path.is_file() and path.read_bytes().lstrip()[:1] in (b"", b"<")):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _document(suite))
