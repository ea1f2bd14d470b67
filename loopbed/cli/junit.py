"""A result as JUnit XML: a test case for each point."""

from __future__ import annotations

from xml.etree import ElementTree as xml

from loopbed_analysis.result import Result
from loopbed_analysis.showing import wording
from loopbed_core.errors import printable


def to_junit(result: Result) -> bytes:
    name = printable(result.title)
    suite = xml.Element("testsuite", name=name, time=str(result.timing.get("wall_s", 0)))
    for index, point in enumerate(result.points):
        case = xml.SubElement(suite, "testcase", classname=f"loopbed.{result.model}")
        case.set("name", printable(wording.label(point.params)) or name)
        broken = [wording.describe_violation(v) for v in result.violations if v.point == index]
        lines = dict.fromkeys([*broken, *wording.findings(point), *point.notes])
        xml.SubElement(case, "system-out").text = printable("\n".join(lines))
        if point.verdict in ("differs", "inconclusive"):
            # An open verdict is an error, not a skip: it must not turn a pipeline green.
            tag = "failure" if point.verdict == "differs" else "error"
            causes = (
                broken or [line for line in lines if line.endswith(point.verdict)] + point.notes
            )
            causes = causes if point.drills is None else point.notes[:1]
            message = printable(result.error or "; ".join(causes))
            xml.SubElement(case, tag, type=point.verdict, message=message)
    for attribute, path in {
        "tests": "testcase",
        "failures": "*/failure",
        "errors": "*/error",
    }.items():
        suite.set(attribute, str(len(suite.findall(path))))
    root = xml.Element("testsuites")
    root.append(suite)
    xml.indent(root)
    content: bytes = xml.tostring(root, encoding="utf-8", xml_declaration=True)
    return content
