import csv
import json
import os
import random
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest

import loopbed
from loopbed_core import limits
from support import ROOT, cli

DAY = 86400
CLUSTER = ROOT.parent / "shared/data/gpu_cluster_outages.csv"
WINDOW = {"time_unit": "d", "since": 0, "until": 349, "population": 400}
ZERO = datetime(2024, 3, 1)
DATED = {"since": "2024-03-01", "until": str(ZERO + timedelta(349)), "population": 400}


def fit(text, encoding_="utf-8", **options):
    Path("log.csv").write_bytes(text.encode(encoding_))
    return loopbed.fit("log.csv", **options)


def joined(rows, separator=",", end="\n"):
    return "".join(
        separator.join(f'"{c}"' if separator in c else c for c in row) + end for row in rows
    )


def cells(rows, change):
    return [rows[0], *([unit, change(a), change(b), *rest] for unit, a, b, *rest in rows[1:])]


def moment(days):
    return ZERO + timedelta(float(days))


def dated(spell):
    return lambda rows: fit(joined(cells(rows, lambda days: spell(moment(days)))), **DATED)


def as_xlsx(rows):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Log")
    for row in [["Outages"], [], *cells(rows, moment)]:
        sheet.append(row)
    book.save("log.xlsx")
    return loopbed.fit("log.xlsx", **DATED)


def untidy(rows):
    rng, body = random.Random(1), [row[:] for row in rows[1:]]
    rng.shuffle(body)
    body = [[rng.choice([str.upper, str.title])(f" {cell} ") for cell in row] for row in body]
    head = [["Outages of the cluster"], [""], [" NODE", "Start ", "END", "Cause"]]
    return fit(
        joined([*head, *body[:9], ["", "", "", ""], *body[9:], ["Total", "", "", ""]]), **WINDOW
    )


FORMS = {
    "plain": lambda rows: fit(joined(rows), **WINDOW),
    "bom-crlf": lambda rows: fit(joined(rows, end="\r\n"), "utf-8-sig", **WINDOW),
    "utf16-tabs": lambda rows: fit(joined(rows, "\t"), "utf-16", **WINDOW),
    "utf16-unmarked-cr": lambda rows: fit(joined(rows, end="\r"), "utf-16-le", **WINDOW),
    "cp1252": lambda rows: fit(joined(rows).replace("server", "sérvêr"), "cp1252", **WINDOW),
    "cp932": lambda rows: fit(joined(rows).replace("server", "表サーバ"), "cp932", **WINDOW),
    "decimal-commas": lambda rows: fit(
        joined(cells(rows, lambda n: n.replace(".", ",")), ";"), **WINDOW
    ),
    "untidy": untidy,
    "iso": dated(datetime.isoformat),
    "day-first": dated(lambda at: at.strftime("%d/%m/%Y %H:%M:%S.%f")),
    "month-first": dated(lambda at: at.strftime("%m/%d/%y %I:%M:%S.%f %p")),
    "points": dated(lambda at: at.strftime("%d.%m.%Y %H:%M:%S,%f")),
    "names": dated(lambda at: at.strftime("%A, %B %d, %Y %H:%M:%S.%f")),
    "zones": dated(lambda at: str(at.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Paris")))),
    "xlsx": as_xlsx,
}


@pytest.fixture
def cluster_rows():
    if not CLUSTER.exists():
        pytest.skip("the GPU cluster's log is not beside this checkout")
    return list(csv.reader(CLUSTER.read_text().splitlines()))


@pytest.mark.parametrize("form", FORMS)
def test_the_cluster_log_in_every_form(form, cluster_rows):
    # InfiniteHBD-Trace by stepfun-ai (Apache-2.0); the figures are from independent fits.
    result = FORMS[form](cluster_rows).to_dict()
    up, down = result["up"], result["down"]
    assert (up["events"], up["censored"], down["events"], down["zeros"]) == (582, 400, 582, 14)
    assert result["unavailability"] == pytest.approx(0.023147, rel=1e-4)
    expected = {
        "up": [("gamma", 0.32650, 1456.75, 0), ("weibull", 0.38801, 329.45, 35.5),
               ("lognormal", 4.2042, 125.92, 130.2), ("exponential", 1, 234.31, 958.1)],
        "down": [("weibull", 0.42046, 1.8696, 0), ("gamma", 0.28124, 19.742, 58.5),
                 ("lognormal", 2.8968, 0.49748, 80.5), ("exponential", 1, 5.5521, 1160.3)],
    }  # fmt: skip
    for name, rows in expected.items():
        for found, (dist, shape, size, behind) in zip(result[name]["fits"], rows, strict=True):
            ours = (
                found.get("shape", found.get("sigma", 1)),
                found.get("scale", found.get("median", found["mean"])) / DAY,
            )
            assert (found["dist"], ours) == (dist, pytest.approx((shape, size), rel=2e-4))
            assert found["aic"] - result[name]["fits"][0]["aic"] == pytest.approx(behind, abs=0.06)


@pytest.mark.verify
def test_the_clusters_lines_run_and_agree(cluster_rows):
    stock = cli("scenarios", "loop-networks").stdout.replace("availability", "0.9")
    pasted = "\n".join(FORMS["plain"](cluster_rows).lines)
    Path("s.yaml").write_text(re.sub(r"(?m)^(lifetime|repair_).*\n", "", stock) + pasted)
    assert loopbed.run("s.yaml", on="sim", seed=1).verdict == "agrees"


def test_what_a_log_becomes():
    log = "unit,start,end\na,-2,1\na,3,5\na,4,6\na,8,8\nb,7,\nc,20,21\nd,9,30\n"
    result = fit(log, time_unit="s", since=0, until=10, population=6)
    assert result.up.sample.ended.tolist() == [2, 2, 7, 9]
    assert dict(zip(result.up.sample.censored, result.up.sample.counts, strict=True)) == {
        2: 1,
        10: 3,
    }
    assert result.down.sample.ended.tolist() == [0, 3]
    assert result.down.sample.censored.tolist() == [1, 3]
    assert result.unavailability == pytest.approx(8 / 60)
    for words in (
        "skipped 1 outage outside",
        "merged 1 outage",
        "2 outages still open",
        "under way",
    ):
        assert words in " ".join(result.notes)
    assert "empirical" not in result.to_json()


def test_local_times_across_a_change_of_the_clocks():
    log = "host,start,end\na,2025-03-30 01:00,2025-03-30 04:00\n"
    assert fit(log, timezone="Europe/Paris").down.sample.ended.tolist() == [7200]


def test_no_failures_give_a_bound_and_no_fit():
    result = fit("unit,start,end\n", time_unit="d", since=0, until=30, population=10)
    assert (result.up.fits, result.lines, result.unavailability) == ([], [], 0)
    assert result.up.mean_at_least == pytest.approx(100 * DAY, rel=2e-3)
    result.plot("none.png")
    assert Path("none.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_that_does_not_converge_is_not_a_result():
    up = fit("hours\n5\n5.00001\n5.00002\n").to_dict()["up"]
    assert [each["dist"] for each in up["fits"]] == ["exponential"]
    assert set(up["failed"]) == {"gamma", "weibull", "lognormal"}


@pytest.mark.parametrize(
    "table",
    [
        "hours,censored\n1.5,no\n1500,yes\n",
        "Life (h);Failed\n1,5;1\n1.500;0\n",
        'ttf_hours,status\n1.5,F\n"1,500",S\n',
        "duration\tevent\n1:30:00\tTRUE\n62 d 12 h\tFALSE\n",
        "hours,F/S\n1.5,F\n1500,S\n",
        "time,censored\n[min],\n90,0\n9e4,1\n",
    ],
)
def test_tables_of_durations(table):
    sample = fit(table).up.sample
    assert (sample.ended.tolist(), sample.censored.tolist()) == ([5400], [5_400_000])


def test_grouped_durations_fit_as_if_written_out():
    rows = [("1200,1", 1), ("800,1", 2), ("2200,1", 1), ("3000,1", 0), ("5000,0", 96)]
    grouped = "hours,failed,Qty\n" + "".join(f"{row},{n}\n" for row, n in rows)
    whole = fit("hours,failed\n" + "".join(f"{row}\n" * n for row, n in rows))
    assert fit(grouped).to_dict()["up"] == whole.to_dict()["up"]
    assert fit(grouped, columns="count=none").to_dict()["up"]["censored"] == 1


LOG = "unit,start,end\n"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            LOG + "a,03/04/2025,05/04/2025\n",
            "line 2, column 'start'.*--date-order dmy.*--date-order mdy",
        ),
        (LOG + "a,13/04/2025,04/25/2025\n", "line 2, column 'end'.*not in the order"),
        (LOG + "a,2025-01-01 10:00Z,2025-01-01 12:00\n", "no time zone.*--timezone"),
        (LOG + "a,2025-01-01 10:00 IST,\n", "line 2.*no unambiguous time zone"),
        (LOG + "a,2025-01-02,2025-01-01\n", "line 2, column 'end'.*before the start"),
        (LOG + "a,1,2\n", "line 2.*--time-unit"),
        (LOG + "a,1,5,2,5\n", "line 2: has 5 cells"),
        (LOG + 'a,1,2\n"b,3,4\nc,5,6\n', "line 3: a quote is opened"),
        ("gizmo,start,end\na,2025-01-01,2025-01-02\n", "--columns unit="),
        ("hours\n1,500\n2,250\n", "line 2.*could be 1500 or 1.5.*--decimal"),
        ("hours;censored\n1.500;no\n", "line 2.*--decimal"),
        ("hours;censored\n1.5;no\n2,5;no\n", "line 3.*decimal mark"),
        ("hours\n3\nNaN\n4\n", "line 3, column 'hours': 'NaN'"),
        ("hours\n3\n-4\n", "line 3.*negative"),
        ("duration\n1:30\n", "line 2.*h:mm:ss"),
        ("hours,status\n3,1\n", "line 2.*--columns event=status"),
        ("hours,count\n3,1.5\n", "line 2.*no number of units.*--ignore count"),
        ("hours,count\n3,1\n4,1e12\n", "line 3.*limit"),
        ("foo,bar\n1,2\n", "cannot find.*--columns"),
        ("", "holds no table"),
        ("PK\x03\x04 broken", "not a readable xlsx"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place_and_remedy(table, words):
    with pytest.raises(loopbed.InputError, match=f"(?s)^log.csv.*{words}"):
        fit(table)


def test_options_settle_what_is_unclear():
    log = "Asset,Went,Back\na,03/04/2025,05/04/2025\n"
    names = "start=went,end=back"
    assert fit(log, columns=names, date_order="dmy").down.sample.ended.tolist() == [2 * DAY]
    assert fit("hours\n1,500\n", decimal="comma").up.sample.ended.tolist() == [5400]


def test_limits(monkeypatch):
    with open("huge.csv", "wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    done = cli("fit", "huge.csv")
    assert (done.returncode, "limit of 256 MiB" in done.stderr) == (2, True)
    monkeypatch.setattr(limits, "TABLE_ROWS", 100)
    with pytest.raises(loopbed.InputError, match="line 102: passes the limit"):
        fit("hours\n" + "1\n" * 200)


def test_empirical_is_offered_for_complete_data():
    Path("t.csv").write_text("repair hours\n1\n2\n4\n8\n")
    result = json.loads(cli("fit", "t.csv", "--json").stdout)
    assert "empirical, values: [60 min, 2 h, 4 h, 8 h]" in result["lines"][-1]
    assert "Kaplan-Meier" in Path("t-fit.svg").read_text()


def test_the_lines_for_a_tier_paste_and_predict():
    log = LOG + "a,100,101\nb,300,303\na,500,502\nb,700,706\na,900,903\n"
    result = fit(log, time_unit="h", since=0, until=1000, model="service")
    assert result.lines[0] == "mttf: 16.542 d"  # 1,985 h up, and five failures
    assert "a tier's mttf is the mean of an exponential distribution" in result.notes[-1]
    pasted = "".join(f"    {line}\n" for line in result.lines)
    Path("s.yaml").write_text(f"model: service\ntiers:\n  web:\n{pasted}")
    [point] = loopbed.predict("s.yaml").points
    assert point.measures["unavailability"].predicted == pytest.approx(15 / 2000, rel=0.02)


@pytest.mark.slow
def test_the_tutorial():
    Path("examples").symlink_to(ROOT / "examples")
    commands = "".join(
        re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    )
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", commands], env=env, capture_output=True, text=True)
    assert (done.returncode, "Agrees" in done.stdout) == (0, True), done.stderr
    down = [p.measures["unavailability"].predicted for p in loopbed.predict("ours.yaml").points]
    assert [each * 365.25 * 86400 for each in down] == pytest.approx([660, 0.5, 0.5, 0.006], 0.1)
    repairs = re.findall(r"> link_mttr: ([\d.]+) [hd] meets", done.stdout)
    assert list(map(float, repairs)) == pytest.approx([5, 5.6, 6], 0.05)
