"""What a notebook's user hands to the Python API, and gets back."""

import io
from pathlib import Path

import pandas as pd
import pytest

import loopbed
from support import ROOT

LOG = ROOT / "examples/outages.csv"


@pytest.mark.usefixtures("exponential_only")
def test_fit_takes_an_open_file_or_a_data_frame_as_it_takes_the_path():
    frame, expected = pd.read_csv(LOG, skiprows=2), loopbed.fit(LOG).records()
    dated = frame.assign(**{name: pd.to_datetime(frame[name]) for name in ("start", "end")})
    with LOG.open() as text, LOG.open("rb") as binary:
        tables = text, binary, frame, dated, dated.set_index(frame.columns[0]), frame[::-1]
        assert [loopbed.fit(each).records() for each in tables] == [expected] * len(tables)
    assert all(row["mean_low"] < row["mean"] < row["mean_high"] for row in expected)


@pytest.mark.usefixtures("exponential_only")
def test_fit_takes_lengths_of_time_and_numbers_as_pandas_holds_them():
    hours = pd.Series([1.234, 25.5, 3.125, 100.001])
    lengths = pd.DataFrame({"duration": pd.to_timedelta(hours, "h")})
    for result in loopbed.fit(hours, time_unit="h"), loopbed.fit(lengths):
        assert result.records()[0]["mean"] == pytest.approx(hours.mean() * 3600)


_HOURS = [1.125, 2.375, 3.625, 10.125, 4.875]


@pytest.mark.usefixtures("exponential_only")
@pytest.mark.parametrize("decimal", [None, "comma"])
@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(_HOURS),
        pd.Series(_HOURS, name=7),
        pd.DataFrame(pd.to_timedelta(_HOURS, "h")),
        pd.DataFrame({"hours": _HOURS}, dtype="float32"),
        pd.DataFrame({"serial": range(5), "hours": _HOURS}).set_index("serial", drop=False),
    ],
)
def test_fit_takes_no_label_for_data_and_no_decimal_mark_for_thousands(table, decimal):
    result = loopbed.fit(table, time_unit="h", decimal=decimal)
    assert result.records()[0]["mean"] == pytest.approx(sum(_HOURS) / 5 * 3600)


_CHUNKS = pd.read_csv(io.StringIO("hours\n1\n2\n"), chunksize=1)


@pytest.mark.parametrize("table", [[1, 2], None, io.StringIO(""), pd.DataFrame(), _CHUNKS])
def test_fit_names_what_it_cannot_take(table):
    with pytest.raises(loopbed.InputError):
        loopbed.fit(table)


def test_points_are_compared_by_their_values_and_the_rest_are_named():
    def swept(*repairs):
        scenario = loopbed.load("standby", sweep={"events.repair": repairs})
        return loopbed.run(scenario, on="sim", workers=1, seed=1, cycles=500, report=False)

    comparison = loopbed.compare(swept("1 d", "2 d"), swept("24 h"))
    assert {each.of for each in comparison.changes} == {"events.repair: 1 d"}
    assert comparison.unmatched == ["only BEFORE has the point events.repair: 2 d"]


def test_runs_are_opened_and_compared_and_show_as_tables():
    options = {"on": "sim", "workers": 1, "seed": 1, "cycles": 8000, "report": False}
    before = loopbed.run("standby", out="before", **options)
    after = loopbed.run(loopbed.load("standby", **{"events.repair": "24 h"}), **options)
    assert loopbed.open_run("before").points == before.points
    comparison = loopbed.compare(before, after)
    assert comparison.records() == loopbed.compare(Path("before"), after).records()
    assert (comparison.exit_code, loopbed.compare(after, "before").exit_code) == (1, 0)
    solved = loopbed.solve("standby", "events.repair", "mttf=1y")
    for each in comparison, solved, loopbed.open_run("before"):
        assert "<table" in each._repr_html_()
    with pytest.raises(loopbed.InputError, match="is no run's folder"):
        loopbed.open_run("missing")


def test_every_stored_run_opens():
    results = [loopbed.open_run(e.parent) for e in (ROOT / "tests/stored").glob("*/result.json")]
    assert len(results) > 2
    assert all(each.points and each._repr_html_() for each in results)
