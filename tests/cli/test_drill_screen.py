"""What a reader is told of drills: the screen, the JUnit file, and a failover that is unknown."""

import json
import os
import re
import shutil
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import pytest

import loopbed
from drilling import files, made_up_run, service, toy_system
from loopbed.cli.junit import to_junit
from loopbed.cli.terminal import print_result
from loopbed_core.units import YEAR, parse_duration
from support import ROOT, cli

TIME = r"[\d.]+ (?:ms|s|min|h)\b"


def result_of(scenario, cost, **options):
    return made_up_run(scenario, cost, **options).result


@pytest.fixture
def screen(capsys):
    def printed(result, verbose=False):
        print_result(result, as_json=False, verbose=verbose)
        return capsys.readouterr().out

    return printed


def leader_costs(order, rng):
    return {"kill": 20.5, "pause": 23.0}[order.fault] if order.fail == "a" else 0.0


@pytest.mark.parametrize("leader", [True, False])
def test_an_outage_is_shown_as_it_was_and_leaders_stand_apart(screen, leader):
    result = result_of(service(serving="one", failover="30 s"), leader_costs, leader=leader)
    text, guessed = screen(result), "" if leader else r"\?"
    assert re.search(rf"web, leader{guessed} +kill +\d+ +20.5 s +20.\d s +30 s", text)
    assert re.search(r"\n +pause +\d+ +23 s +23(.\d)? s", text)
    assert re.search(rf"web, follower{guessed} +kill +\d+ +0 s +0 s +0 *\n", text)
    assert "Agrees: " in text
    assert len(text.splitlines()) <= 29


def test_the_parts_of_the_downtime_add_up_and_the_rest_is_behind_verbose(screen):
    scenario = service(slo={"availability": "99.99%"})
    scenario["tiers"]["proxy"] = {"mttf": "1 y", "repair": "4 s"}
    result = result_of(scenario, lambda order, rng: rng.uniform(0.1, 0.3))
    text = screen(result)
    places = (rf"({TIME}) of downtime", rf"measured +({TIME})", rf"assumed +({TIME})")
    total, measured, assumed = (parse_duration(re.search(each, text)[1]) for each in places)
    assert total == pytest.approx(measured + assumed, rel=0.01)
    down = result.points[0].measures["unavailability"].measured
    assert total == pytest.approx(down * YEAR, rel=0.01)
    order = [
        "Outage",
        "Findings",
        "Not checked",
        "downtime a year",
        "help most",
        "unseen",
        "Agrees",
        "Next",
    ]
    assert sorted(order, key=text.index) == order
    assert ("_" in text, "proven_unavailability" in screen(result, verbose=True)) == (False, True)


@pytest.mark.parametrize(("members", "serving"), [("ab", "all"), ("abc", "one")])
def test_an_unknown_failover_ends_in_a_promise_that_such_drills_keep(screen, members, serving):
    def cost(order, rng):
        return rng.uniform(2, 3) if serving == "all" or order.fail == "a" else 0.0

    result = result_of(service(members, serving=serving, failover="unknown"), cost, leader=True)
    failover = result.points[0].measures["failover.web"]
    assert (result.verdict, failover.predicted, failover.verdict) == ("agrees", None, None)
    assert failover.measured == pytest.approx(5 if serving == "all" else 2.5, rel=0.1)
    promise = re.search(r"\n    failover: (.*)", screen(result))[1]
    promised = service(members, serving=serving, failover=promise)
    assert result_of(promised, cost, leader=True).verdict == "agrees"


@pytest.mark.parametrize(
    ("cost", "slo", "verdict"),
    [(1.0, "99.999%", "agrees"), (60.0, "99.999%", "differs"), (None, "90%", "differs")],
)
def test_with_an_unknown_failover_only_hangs_and_the_slo_are_judged(cost, slo, verdict):
    scenario = service(failover="unknown", slo={"availability": slo})
    assert result_of(scenario, lambda order, rng: cost).verdict == verdict


def test_an_unknown_failover_cannot_be_predicted():
    with pytest.raises(loopbed.InputError, match=r"tiers.web.failover.*loopbed run"):
        loopbed.predict(service(failover="unknown"))


def test_what_would_help_gives_what_such_a_scenario_predicts():
    def down(**keys):
        return loopbed.predict(service(**keys)).points[0].measures["unavailability"].predicted

    helps = {e.change: e.unavailability for e in loopbed.predict(service()).points[0].improvements}
    assert helps == pytest.approx(
        {
            "one more member of web": down(members="abc"),
            "half the repair time of web": down(repair="30 min"),
            "half the failover time of web": down(failover="0.4 s"),
        }
    )


def test_one_figure_is_the_failover_and_a_fix_gets_another_headline(screen):
    slow, quick = (
        screen(result_of(service(failover="unknown"), lambda *_, s=s: s)) for s in (14, 1)
    )
    assert re.search(r"one of 2 +kill +\d+ +28 s +28 s", slow)
    assert "the failover of web takes 28 s" in slow
    assert ("longest outage was 28 s" in slow, "longest outage was 2 s" in quick) == (True, True)


def test_what_was_not_tried_is_marked_and_junit_has_a_case_for_each_row(screen):
    scenario = service(serving="one")
    scenario["tiers"]["cache"] = {"mttf": "1 y", "repair": "4 s", "drill": False}
    result = result_of(scenario, leader_costs, leader=True)
    assert re.search(r"cache +any +0 +not tried", screen(result))
    cases = ElementTree.fromstring(to_junit(result)).findall("*/*[@classname='loopbed.drills']")
    assert {case.get("name"): case[0].tag for case in cases} == {
        "cache, by any": "skipped",
        "web, leader, by kill": "failure",
        "web, leader, by pause": "failure",
        "web, follower, by kill": "system-out",
        "web, follower, by pause": "system-out",
    }


def test_lines_wrap_between_words_to_the_width_of_the_terminal(screen, monkeypatch):
    result = result_of(service(serving="one"), leader_costs, leader=True)
    whole = screen(result)
    for name, value in {"COLUMNS": "80", "TTY_COMPATIBLE": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    wrapped = re.sub("\x1b.*?m", "", screen(result))
    assert max(map(len, wrapped.splitlines())) <= 80 < max(map(len, whole.splitlines()))
    assert wrapped.split() == whole.split()


@pytest.mark.parametrize(("partial", "doubted"), [(["cut"], False), ([], True)])
def test_followers_that_cost_more_cast_doubt_on_leader_only_if_they_were_gone(partial, doubted):
    scenario, options = service("abc", serving="one", failover="30 s"), {"faults": ["cut"]}
    options |= {"leader": True, "partial_faults": partial}
    result = result_of(scenario, lambda drill, rng: 3 * (drill.fail != "a"), **options)
    assert any("is `leader` right" in each for each in result.points[0].notes) == doubted


def test_junit_gives_a_time_and_the_cause():
    case = ElementTree.fromstring(to_junit(result_of(service(), lambda order, rng: 3))).find("*/*")
    assert float(case.get("time")) == 60
    assert case.find("failure").text.startswith("the failover of web takes 6")


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["no-such.yaml"], "no-such.yaml"), (["--seeed=1"], "--seeed"), (["service"], "--system")],
)
def test_a_refused_run_replaces_an_earlier_junit_file_with_its_error(words, cause):
    Path("j.xml").write_text("<testsuites/>")
    assert cli("run", *words, "--junit", "j.xml").returncode == 2
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert (suite.get("errors"), cause in suite.find("*/error").text) == ("1", True)


def test_a_refused_run_spares_a_file_that_followed_junit_by_mistake():
    Path("shop.yaml").write_text("model: service")
    assert cli("run", "--junit", "shop.yaml", "--system=system.yaml").returncode == 2
    assert Path("shop.yaml").read_text() == "model: service"


def test_drills_of_an_earlier_release_are_told_in_the_same_way():
    shutil.copytree(ROOT / "tests/stored/format-1-drills", "old")
    done = cli("resume", "old")
    assert ("Outage in one drill" in done.stdout, done.stderr.count("error")) == (True, 0)
    assert 'id="losses"' in Path("old/report.html").read_text()
    refused = cli("repeat", "old", "9999", "--system=system.yaml")
    assert (refused.returncode, "there is no drill 9999" in refused.stderr) == (2, True)


@pytest.mark.drills
def test_a_drill_that_hung_is_shown_with_its_logs_and_can_be_repeated():
    system = toy_system(patience="1 s")
    system["probe"] = {"http": "http://127.0.0.1:$PORT_A/"}
    # Each line is new, since one that is usual would not be shown.
    lines = "w='<i>alive'; while sleep 0.2; do w=$${w}x; echo $$w; done"
    talker = f"({lines}) & exec $0 -m http.server $1"
    system["processes"] = {
        name: ["sh", "-c", f"{talker} -b 127.0.0.1", "$PYTHON", f"$PORT_{name.upper()}"]
        for name in "ab"
    }
    env = os.environ | {"PYTHON": sys.executable}
    done = cli("run", *files(service(), system), "--out=out", env=env)
    command = re.search("To make that drill again: loopbed (.*)", done.stdout)[1]
    page = Path("out/report.html").read_text()
    assert ("&lt;i&gt;alive" in page, "<i>alive" in page) == (True, False)
    again = cli(*command.split(), "--out=again", env=env)
    [drill] = json.loads(Path("again/result.json").read_text())["points"][0]["drills"]
    assert re.search(r"before +now.*\noutage +hang +hang", again.stdout, re.S)
    assert sum(drill["errors"].values()) * 0.05 == pytest.approx(drill["outage"])
    assert (again.returncode, drill["fail"], drill["hang"]) == (1, "a", True)
    assert abs(datetime.fromisoformat(drill["began"]) - datetime.now(UTC)) < timedelta(minutes=1)
