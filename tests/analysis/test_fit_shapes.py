"""Tables that look like one thing and are another, and the options that settle them."""

import math
from pathlib import Path

import pytest
from scipy import stats

import loopbed
from field_styles import HOUR, as_options, found, offers
from loopbed_analysis.field import asking


def fit(table, options=""):
    Path("t.csv").write_text(table.replace(" // ", "\n") + "\n")
    return loopbed.fit("t.csv", **as_options(options))


def in_hours(result):
    return {name: (*each[:2], each[2] / HOUR) for name, each in found(result).items()}


DAILY = "Date,Machine,Downtime (h) // " + " // ".join(
    f"2024-01-{day:02},M1,{ {3: 1, 6: 2, 9: 3}.get(day, 0) }" for day in range(1, 11)
)
CHECKS = "time,host,ok // " + " // ".join(
    f"2024-01-01 {hour:02}:00,{host},{ok}"
    for host, oks in (("a", "110011111"), ("b", "1101"))
    for hour, ok in enumerate(oks)
)
REVERSED = "hours,censored // 100,1 // 200,1 // 300,1 // 800,0 // 800,0 // 800,0"
LISTED = 'Services,Start (h),End (h) // "a, b",10,12 // a,20,21 // b,30,33'
SWITCHED = "hours,host,state // 10,a,failed // 12,a,running // 30,b,failed // 35,b,running // "
SWITCHED += "40,a,failed // 41,a,running"
SPELLS = "state,duration (h) // up,100 // down,2 // up,300 // down,6"
CLOCKED = "Failure time (h),Repair time (h) // 100,102 // 350,355 // 420,421 // 900,904"
REPAIRED = "Pump,Installed,Failure date // A,2020-01-01,2020-01-03 // A,2020-01-01,2020-01-09"
WATCHED = "Installed,{},End,Failed // 2019-01-01,2020-01-01,2020-01-03,1 // "
WATCHED += "2020-01-01,2020-01-01,2020-01-04,0"
FOUND = "Installed,Last OK,Found failed // 2020-01-01,,2020-01-02 // 2020-01-01,2020-01-02,"
GOING = "Start,Progress,Duration // 2025-04-01,Sorted,2h // 2025-04-02,Outstanding,3h"
BARE_HOURS = "A,B (h),C (h) // a,100,103 // b,250,255 // a,610,612 // b,800,807 // a,930,936"
TALLIED = (
    "Gimbal,Sorrel,Yarrow (h),Kestrel,Zither // 0,2,150,6759,oak // 1,5,400,5679,elm // "
    "7,3,650,4599,oak // 4,0,900,3519,elm // 2,6,1400,2439,oak // 19,1,2000,1359,elm"
)
STALE = "host,start (h),end (h) // a,1, // a,10,11 // a,20,21"
TYPED = "From,To,A,B // 2025-01-01,2025-01-01,8.30,9.45 // 2025-01-02,2025-01-02,9.15,10.00"
BARE = " // ".join(
    f"2025-01-{day:02}\t{name}\t{state}"
    for name in ("shop", "wiki")
    for day, state in ((2, "down"), (3, "up"), (6, "down"), (7, "up"))
)
BARE_OPTIONS = "--since 2025-01-01 --until 2025-01-11 --columns 'unit=column 2'"
AS_IN_R = "id,tstart,tstop,status // 1,0,10,1 // 1,10,15,0 // 1,15,40,1 // 2,5,20,0"
R = (2, 2, 27.5), None
RUNS = "host,start (h),end (h) // a,0,40 // a,41,100 // b,0,70 // b,72,100"


@pytest.mark.parametrize(
    ("table", "options", "up", "down"),
    [
        ("Life,Unit,Failed // 30,hours,1 // 2,days,1 // 12,hours,0", "", (2, 1, 45), None),
        ("entry (h),age (h) // 0,10 // 0,30", "", (2, 0, 20), None),
        (SWITCHED, "--shape changes --since 0 --until 50", (3, 2, 92 / 3), (3, 0, 8 / 3)),
        (SPELLS, "--where state=up --ignore state", (2, 0, 200), None),
        (
            SPELLS,
            "--where state=down --ignore state --columns 'repair=duration (h)'",
            None,
            (2, 0, 4),
        ),
        ("Date,Minutes // 45718.5,30 // 45719.5,90", "", (1, 0, 23.5), (2, 0, 1)),
        (
            "Date,Total time // 2024-01-02,01:30:00 // 2024-01-03,00:30:00",
            "",
            (1, 0, 22.5),
            (2, 0, 1),
        ),
        ("hours,failed // -,- // 10,1E+00 // 20,0E+00", "", (1, 1, 30), None),
        (REPAIRED, "--shape ages", (2, 0, 96), None),
        (WATCHED.format("Monitoring start"), "", (1, 1, 120), None),
        (WATCHED.format("Start"), "--columns start=Installed,entry=Start", (1, 1, 120), None),
        (FOUND, "", (1, 1, 24 / math.log(2)), None),
        (GOING, "--columns state=Progress --censored outstanding", (1, 0, 22), (1, 1, 5)),
        (
            "Hundreds of hours,Status // 4,F // 6,S",
            "--time-unit 100h --columns 'duration=Hundreds of hours'",
            (1, 1, 1000),
            None,
        ),
        ("hours,status // 10,Open // 20,Closed", "--censored closed", (1, 1, 30), None),
        ("Life,UoM // 1,d // 3,d", "", (2, 0, 48), None),
        ("hours,mode // 10,A // 20,C // 30,Censored", "--failed a,c", (2, 1, 30), None),
        ("hours,No failure // 10,0 // 20,0 // 30,1", "", (2, 1, 30), None),
        ("hours,inspected,failed // 100,10,5 // 100,30,15", "", (20, 20, 144.27), None),
        (
            "hours,at risk,deaths,withdrawn // 1,9,2,3 // 2,4,3,1",
            "--ignore 'at risk'",
            (5, 4, 2.6),
            None,
        ),
        (REVERSED, "--columns event=censored", (3, 3, 1000), None),
        (DAILY, "--where 'Downtime (h)!=0'", (2, 0, 70.5), (3, 0, 2)),
        (CHECKS, "", (2, 2, 4.5), (2, 0, 1.5)),
        (LISTED, "--since 0 --until 40", (4, 2, 18), (4, 0, 2)),
        (RUNS, "--shape in-service", (2, 2, 98.5), None),
        (STALE, "--where 'end (h)!='", (1, 0, 9), (2, 0, 1)),
        (TYPED, "--columns start=From+A,end=To+B", (1, 0, 23.5), (2, 0, 1)),
        (BARE, BARE_OPTIONS, (4, 2, 96), (4, 0, 24)),
        (f"Our log // {BARE}", BARE_OPTIONS, (4, 2, 96), (4, 0, 24)),
        (
            'Start,Outage // 2025-01-01 10:00,"1 h, 30 min" // 2025-01-02 11:30,"0 h, 30 min"',
            "",
            (1, 0, 24),
            (2, 0, 1),
        ),
        (
            "2025-01-01 10:00,90 min // 2025-01-02 11:30,30 min",
            "--columns 'start=column 1,repair=column 2'",
            (1, 0, 24),
            (2, 0, 1),
        ),
        (AS_IN_R, "--time-unit h --columns unit=id,start=tstart,end=tstop,event=status", *R),
        (AS_IN_R, "--time-unit h --columns entry=tstart,duration=tstop,event=status", *R),
        (AS_IN_R, "--time-unit h --columns start=tstart,end=tstop,event=status", *R),
        (
            "hours,d,dose // 10,1,3 // 20,0,1 // 30,1,2",
            "--columns event=d --ignore dose",
            (2, 1, 30),
            None,
        ),
    ],
)
def test_what_is_read(table, options, up, down):
    right = {"up": up, "down": down}
    assert in_hours(fit(table, options)) == {
        name: pytest.approx(each, rel=1e-4) for name, each in right.items() if each
    }


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (DAILY, "", "7 rows of 10 have a length of 0.*--where 'Downtime .h.!=0'"),
        (REVERSED, "", "all failures would be at the longest time.*event=censored"),
        (RUNS, "", "down 9.% of the time.*--shape in-service"),
        (REPAIRED, "", "the same start.*--shape ages"),
        (WATCHED.format("Start"), "--shape in-service", "'Installed' may hold another date"),
        (WATCHED.format("Start"), "--columns start=Installed", "--columns entry=Start"),
        (GOING, "", "'Progress' may hold"),
        (
            CHECKS.replace("ok", "event") + " // 2024-01-01 04:00,b,0",
            "--shape changes",
            "--failed 0",
        ),
        ("hours,Obs type // 1,cracked // 2,sound // 3,sound", "", "state=Obs type"),
        (SWITCHED, "", "come up again.*a change of state"),
        (SPELLS, "", "'up' could mean ended or censored"),
        (DAILY, "--shape outages", "have a length of 0"),
        (STALE, "--shape outages", "still open, so 2 later outages.*--where 'end \\(h\\)!='"),
        ("hours,load_ok // 1,1 // 2,0 // 3,1", "", "event=load_ok"),
        (
            "hours,pressure test // 1,leak // 9,tight // 4,leak // 7,tight",
            "",
            "state=pressure test",
        ),
        ("hours,Lot // 1,bad // 9,good // 4,bad // 7,good", "", "state=Lot"),
        (
            "hours,lot failures // 1,2 // 2,5 // 3,9 // 4,11 // 5,17",
            "",
            "'lot failures' may hold numbers of units",
        ),
        ("90,1 // 40,0 // 75,1 // 20,1 // 66,0 // 35,1", "--time-unit h", "event=column 2"),
        (BARE_HOURS, "", "cannot find a start or a duration"),
        ("A,B,C // 900,2.5,oak // 340,1.5,elm // 75,4,ash // 610,3,oak", "", "duration=A"),
        ("hours // n/a // 340 // 515", "", "line 2, column 'hours': 'n/a' is no number"),
        ("hours // #DIV/0! // 340 // 515", "", "line 2, column 'hours': '#DIV/0!' is no"),
        (TALLIED, "", "Sorrel .* 2 . 5 . 3"),
        ("hours,Vendor // 1,a // 9,b // 9,b // 4,a", "", "state=Vendor"),
        ("life,flag // 1,1 // 2,0", "--columns duration=life --time-unit h", "censored=flag"),
        ("model,pump hours,low,high // a,9000,1,2 // b,7000,2,4", "--time-unit h", "pump hours"),
        (TYPED, "", "'A', 'B' may hold .*times of day"),
        ("1736121600,host,1 // 1736125200,host,0 // 1736128800,host,1", "", "no header"),
        ("failed on // 2025-01-08 // 2025-01-08 // 2025-02-01", "", "--population"),
        (
            "a;2025-01-06;2025-01-07 // b;2025-01-09;2025-01-11",
            "",
            "no header.*start=column 2,end=column 3",
        ),
        (CLOCKED, "", "times that rise"),
        (
            "hours,failed,Bulbs // 1,1,35 // 2,1,52 // 3,0,920",
            "",
            "'Bulbs' may hold numbers of units",
        ),
        ("hours,failed // 1, // 2,", "", "'failed' may hold outcomes"),
        ("days,reason // 100,panic // 30,power // 400,", "", "state=reason"),
        ("time,note // 2024-01-02,went offline // 2024-01-05,came back", "", "state=note"),
        ("hours,status // 10,Failed // 20,Complete", "", "'Complete' could mean"),
        ("hours,mode // 10,A // 20,C // 30,Censored", "", "'A' could mean"),
        ("hours,Notes // 1,seized // 2,turning // 3,turning", "", "state=Notes"),
        ("hours,Cumulative failures // 1,2 // 2,5 // 3,9", "", "'Cumulative failures' may hold"),
        (
            "date,error total // 2025-01-01,1 // 2025-02-01,4 // 2025-03-01,5 // 2025-04-01,9",
            "",
            "'error total' may hold .*numbers of failures",
        ),
        ("hours,failed,p // 1,1,0.25 // 2,1,0.25 // 3,0,0.5", "", "'p' may hold"),
        ("hours,at risk,deaths,withdrawn // 1,90,2,3 // 2,85,3,1", "", "'at risk' may hold"),
        ("host,start,end // a,0001-01-01,9000-01-01", "", "reach from.*--since"),
        (
            "hours,n // 1,2",
            "--shape failures --columns count=n",
            "no use for the role count|cannot find",
        ),
        ("hours,state // 1,F", "--failed broken", "holds no 'broken'"),
        ("hours,kind // 1,a", "--where kind=b", "keeps no row"),
        ("date,status // 5+,1e400", "", "cannot find a start"),
        ("hours // 1", "--ignore x", "cannot find 'x'"),
        ("hours // 1", "--shape round", "--shape"),
    ],
)
def test_what_is_questioned(table, options, words):
    with pytest.raises(loopbed.InputError, match=f"(?s){words}") as asked:
        fit(table, options)
    for line in offers(asked.value):
        assert found(fit(table, f"{options} {line}"))


def test_a_question_shows_the_columns_and_lists_only_a_few_readings():
    with pytest.raises(loopbed.InputError) as one:
        fit("hours,leak // 10,1 // 20,0 // 30,1")
    assert str(one.value).splitlines()[1:4] == [
        "    column  role       cells",
        "    hours   duration   10 | 20 | 30",
        "    leak    event?     1 | 0",
    ]
    assert offers(one.value) == [
        "--columns event=leak",
        "--columns censored=leak",
        "--ignore leak",
        "--columns duration=hours,event=leak",
    ]
    with pytest.raises(loopbed.InputError) as two:
        fit("hours,leak,rust // 10,1,0 // 20,0,0 // 40,1,1")
    assert (len(offers(two.value)), "MTTF" in str(two.value)) == (1, False)


def test_a_count_under_an_unknown_name_is_asked_about_even_after_columns():
    table, options = (
        "t,d,w // 10,1,3 // 20,0,9 // 30,1,1",
        "--time-unit h --columns duration=t,event=d",
    )
    with pytest.raises(loopbed.InputError, match="--columns count=w"):
        fit(table, options)
    assert in_hours(fit(table, f"{options},count=w")) == {"up": pytest.approx((4, 9, 60))}


@pytest.mark.parametrize(("first", "advice"), [(900, "--since first"), (0, "--until last")])
def test_a_unit_that_was_added_late_or_retired_early(first, advice):
    rows = [("old", day) for day in range(0, 1001, 10)]
    rows += [("other", day) for day in range(first, first + 101, 10)]
    table = "host,start (d),end (d) // " + " // ".join(f"{u},{day},{day + 1}" for u, day in rows)
    with pytest.raises(loopbed.InputError, match=f"(?s)for 9 d between outages.*{advice}"):
        fit(table)
    assert in_hours(fit(table, advice))["up"] == pytest.approx((110, 0, 9 * 24))
    assert in_hours(fit(table, "--since 0 --until 1001"))["up"][2] > 16 * 24


@pytest.mark.parametrize(("zone", "hours"), [("CET", 1), ("europe/paris", 1), ("+01:00", 2)])
def test_a_zone_has_its_summer_time(zone, hours):
    result = fit("host,start,end // a,2025-03-30 01:30,2025-03-30 03:30", f"--timezone {zone}")
    assert result.down.sample.ended.tolist() == [hours * HOUR]


@pytest.mark.parametrize("zone", ["EST", "PST", "CEST"])
def test_an_abbreviation_that_would_miss_summer_time_is_no_zone(zone):
    with pytest.raises(loopbed.InputError, match="no unambiguous time zone"):
        fit("hours // 1", f"--timezone {zone}")


def test_two_times_of_failure_among_survivors_fit_a_weibull():
    up = fit("hours,failed,n // 100,1,1 // 200,1,1 // 300,0,8").to_dict()["up"]
    [weibull] = [each for each in up["fits"] if each["dist"] == "weibull"]
    data = stats.CensoredData(uncensored=[100, 200], right=[300] * 8)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert (weibull["shape"], weibull["scale"] / HOUR) == pytest.approx((shape, scale), rel=1e-3)


def test_a_log_of_unix_times_needs_no_header():
    log = "1736121600,host,UP // 1736125200,host,DOWN // 1736132400,host,UP"
    assert in_hours(fit(log))["down"] == pytest.approx((1, 0, 2))


def test_a_row_of_numbers_is_a_header_if_the_options_name_them():
    result = fit("0,1 // 10,1 // 30,0", "--columns duration=0,event=1 --time-unit h")
    assert in_hours(result) == {"up": pytest.approx((1, 1, 40))}


def test_the_first_note_gives_the_shape_and_the_roles():
    result = fit(CHECKS)
    assert result.notes[0] == (
        "read as changes, each row a change of state: "
        "'host' as the unit, 'time' as the time, 'ok' as the state"
    )
    assert (result.shape, result.columns["state"]) == ("changes", "ok")


def test_the_note_on_planned_work_gives_the_option_that_drops_it():
    log = "host,start (h),end (h),why // a,1,2,disk // a,50,60,Planned work // a,90,93,power"
    [note] = [note for note in fit(log).notes if "maintenance" in note]
    assert in_hours(fit(log, note[note.index("--where") :]))["down"] == pytest.approx((2, 0, 2))


def test_a_tie_at_the_longest_time_is_pointed_out():
    assert "3 units share the longest time" in str(fit("hours // 1 // 4 // 9 // 9 // 9").notes)


def test_in_the_counting_form_a_unit_ages_across_rows_and_is_new_after_a_failure():
    sample = fit(AS_IN_R, "--time-unit h --columns event=status").up.sample
    spans = sorted(zip(sample.entry / HOUR, sample.lower / HOUR, sample.is_censored, strict=True))
    assert spans == [(0, 5, True), (0, 10, False), (5, 20, True), (5, 30, False)]


def test_a_table_too_large_to_try_the_answers_still_gets_them(monkeypatch):
    monkeypatch.setattr(asking, "_MOST_CELLS", 5)
    with pytest.raises(loopbed.InputError, match=r"(?s)too large to try.*--columns event=x"):
        fit("hours,x // 1,1 // 2,0 // 3,1")
