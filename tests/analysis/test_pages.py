"""Reports, the live page and the playground, in a real browser."""

import csv
import json
import os
import re
from pathlib import Path

import pandas
import pytest
from playwright.sync_api import expect, sync_playwright

import loopbed
from drilling import files, service, toy_system
from support import (
    LOOPBED,
    QUICK,
    STRESSED,
    cli,
    fetch,
    free_port,
    need,
    serving,
    started,
    wait_for,
)

MARKUP = '=1+1 <script>window.hacked=1</script><img src=x onerror="window.hacked=1"> $x^$'


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--no-pings"]
        yield playwright.chromium.launch(executable_path=need("chromium"), args=quiet)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    expect.set_options(timeout=30_000)
    yield page
    assert page.evaluate("window.hacked") is None
    page.close()
    assert errors == []


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        (
            "loop-stressed",
            "agreement-mttf sweep-topology-mttf topology-4 causes "
            "sequence states sensitivity convergence",
        ),
        ("watchdog", "agreement cost_gain-against-coverage states"),
        ("reset", "cost_rate-against-max_resets"),
        ("debugging", "point_availability-against-time"),
        ("inspection", "cost-against-interval"),
        ("cascade", "topology-1 sequence states"),
    ],
)
def test_a_report_stands_alone_and_fits_a_phone(page, name, figures):
    loopbed.run(loopbed.load(name, title=MARKUP), on="sim", seed=1, cycles=1000, out="out")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(Path("out/report.html").resolve().as_uri())
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".headline")).to_contain_text(re.compile("^(Agrees|Inconclusive): "))
    for figure in figures.split():
        expect(page.locator(f"figure[data-name='{figure}'] svg")).to_be_visible()
    titles = page.locator("figure svg text[style*='700']").all_text_contents()
    assert len(set(titles)) >= page.locator("figure").count()
    count = len(loopbed.load(name).points)
    assert page.locator(".headline + #summary tbody tr").count() == count * (count > 1)
    expect(page.locator("pre").first).to_contain_text("loopbed run scenario.yaml --seed 1 --on sim")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(requests) == 1
    assert (
        next(csv.DictReader(Path("out/result.csv").read_text().splitlines()))["title"]
        == f"'{MARKUP}"
    )


@pytest.mark.slow
def test_report_draws_again_and_its_command_repeats_the_run():
    result = loopbed.run(STRESSED, on="sim", seed=1, cycles=200, out="out", report=False)
    assert not Path("out/report.html").exists()
    assert cli("report", "out", "--figures=pdf").returncode == 0
    assert Path("out/figures/agreement.pdf").read_bytes().startswith(b"%PDF")
    command = re.search("<pre>loopbed (.*)</pre>", Path("out/report.html").read_text())[1]
    again = cli(*command.split(), "--json", "--no-report", cwd="out")
    assert json.loads(again.stdout)["points"] == result.to_dict()["points"]
    assert cli("report", ".").returncode == 2


def test_a_failed_run_has_a_report_that_says_so():
    assert cli("run", f"--broker=mqtt://127.0.0.1:{free_port()}", "--out=out").returncode == 4
    assert re.search("Failed: cannot connect.*is partial", Path("out/report.html").read_text())


@pytest.mark.slow
def test_following_a_live_run_and_scrubbing_its_trace(page):
    command = [*LOOPBED, "run", *QUICK, "--cycles=1e9", "--out=runs/a b", f"--set=title={MARKUP}"]
    with started(command) as run, serving() as site:
        wait_for(Path("runs/a b/result.json").exists)
        page.goto(site)
        page.get_by_role("link", name="watch").click()
        expect(page.locator("#headline")).to_contain_text("Still running")
        expect(page.locator("#scene .message").first).to_be_visible()
        chart = page.locator("[data-measure=mttf] svg")
        expect(chart).not_to_have_text(chart.text_content())
        run.terminate()
        expect(page.locator("#headline")).to_contain_text("Interrupted")
        assert run.wait(60) == 130
        assert "Interrupted. This result is partial" in Path("runs/a b/report.html").read_text()
        page.locator("#scrub").fill("0")
        expect(page.locator("#play")).to_have_text("Play")
        expect(page.locator("#clock")).to_have_text("at 0 s")
        page.locator("#scrub").fill("1.3")
        expect(page.locator("#scene .node", has_text="asking")).to_have_count(1)
        page.locator("#play").click()
        expect(page.locator("#scene .node", has_text="asking")).to_have_count(0)


@pytest.mark.slow
def test_the_playground(page):
    with serving("--playground") as site:
        page.goto(f"{site}/playground/")
        node = page.locator("[data-node='1']")
        node.click()
        page.wait_for_selector("[data-node='1'][data-state=asking]")
        for state in ("covered", "healthy"):
            expect(node).to_have_attribute("data-state", state)
        page.get_by_role("button", name="cut 1–2").click()
        expect(page.locator(".link.cut")).to_have_count(2)
        page.get_by_role("button", name="crash").nth(2).click()
        expect(page.locator("[data-node='3']")).to_contain_text("offline")

        act, token = f"{site}/playground/act", page.get_attribute("meta[name=token]", "content")
        assert fetch(act, "POST", '{"fail": 2}')[0] == 403
        assert (
            fetch(act, "POST", '{"fail": 2}', X_Loopbed_Token=token, Origin="http://other.example")[
                0
            ]
            == 403
        )
        assert fetch(f"{site}/playground/", Host="other.example")[0] == 400
        assert fetch(act, "POST", '{"fail": 9}', X_Loopbed_Token=token)[0] == 400
        expect(page.locator("[data-node='2']")).to_have_attribute("data-state", "healthy")
        page.goto("about:blank")


def test_the_server_gives_out_nothing_from_outside():
    for out in ("runs/in", "outside"):
        loopbed.run("cascade", on="sim", out=out, report=False)
    Path("runs/link").symlink_to("../outside")
    Path("runs/in/result.csv").unlink()
    Path("runs/in/result.csv").symlink_to("../../outside/result.csv")
    with serving() as site:
        assert fetch(f"{site}/runs/in/result.json")[0] == 200
        assert "Agrees" in fetch(f"{site}/runs/in/report.html")[1]
        for path in (
            "runs/link/result.json",
            "runs/in/result.csv",
            "runs/../outside/result.json",
            "runs/..%2Foutside/result.json",
            "runs/in/..%2F..%2Foutside%2Fresult.json",
            "static/../server.py",
            "playground/feed",
        ):
            assert fetch(f"{site}/{path}")[0] == 404, path


def test_results_in_a_notebook():
    result = loopbed.predict(loopbed.load("loop-networks", title=MARKUP))
    assert "<table" in result._repr_html_()
    assert "<script" not in result._repr_html_()
    frame = pandas.DataFrame(result.records())
    assert frame[frame.measure == "mttf"].set_index("topology").predicted.idxmin() == "single"
    Path("t.csv").write_text("hours\n1\n2\n5\n")
    assert "weibull" in loopbed.fit("t.csv")._repr_html_()


@pytest.mark.drills
def test_drills_are_watched_and_reported_with_names_as_text(page):
    name = "<img src=x onerror='hacked=1'> $x^$"
    scenario = service([name, "b"], {name[:-1]: {"takes": ["b"], "mttf": "1 y", "repair": "1 h"}})
    scenario["tiers"] = {name[:-2]: scenario["tiers"]["web"]}
    verify = ["sh", "-c", "test ! -e $$LAST || { cat $$LAST; false; }"]
    arguments = files(scenario, toy_system(members="ab", verify=verify) | {"members": {name: "a"}})
    command = [*LOOPBED, "run", *arguments, "--out=runs/d", "--cycles=500", "--copies=2"]
    with started(command, env=os.environ | {"LAST": "last"}) as run, serving() as site:
        wait_for(Path("runs/d/result.json").exists)
        page.goto(f"{site}/runs/d/")
        expect(page.locator("#headline")).to_contain_text("Still running")
        expect(page.locator(".strips > li").nth(2)).to_be_visible()
        Path("last").write_text(MARKUP)
        expect(page.locator("#headline.differs")).to_contain_text(MARKUP)
        assert run.wait(60) == 1
        assert fetch(f"{site}/runs/d/drills.jsonl")[0] == 200
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(Path("runs/d/report.html").resolve().as_uri())
    expect(page.locator(".diagram ul li").first).to_have_text(name)
    expect(page.locator(".strips .unserved").first).to_be_visible()
    for figure in "outages-1", "downtime":
        expect(page.locator(f"figure[data-name='{figure}'] svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
