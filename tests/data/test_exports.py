"""Each vendor's export gives the clean log's design, at once or by the advice in its refusal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import structured_h as sh
from structured_h import data
from structured_h.data.logs import bulk
from structured_h.data.logs.account import Account
from structured_h.data.logs.roles import Role
from tests.data.following import follow, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXPORTS = Path(__file__).parent / "exports"
WIDE = pd.read_csv(EXPORTS / "clean.csv", parse_dates=["Time"])
COUNT = len(WIDE)
EPOCH = (WIDE.Time - pd.Timestamp("1970")) // pd.Timedelta("1s")
# These rows of T2 are wrong by 2, which is too little for an outlier.
IS_BAD = np.isin(np.arange(COUNT), range(8, 15))
SPOILED = WIDE.assign(T2=(WIDE.T2 + 2 * IS_BAD).round(2))
OTHER = np.random.default_rng(0).normal(size=COUNT).round(2)


def csv(frame, header=True, **options):
    return frame.to_csv(index=False, header=header, lineterminator="\n", **options)


def melt(frame=WIDE, times=None, holes=(), by_time=False, **columns):
    """The long form. `columns` have a value for each row of T1 and then of T2, or one for all."""
    long = frame.assign(Time=frame.Time if times is None else times)
    long = long.melt("Time", ["T1", "T2"], "Tag", "Value").assign(**columns)
    long = long.drop(index=list(holes))
    return long.iloc[np.argsort(long.index % COUNT, kind="stable")] if by_time else long


def flag(good, bad):
    return [good] * COUNT + [bad if is_bad else good for is_bad in IS_BAD]


def each(first, second):
    return [first] * COUNT + [second] * COUNT


def spell(form):
    return WIDE.Time.dt.strftime(form)


def side_by_side(times, header):
    """Each tag beside its own times, of which T2 lacks two."""
    frame = WIDE.assign(Time=times)
    second = frame[["Time", "T2"]].drop(index=[2, 3]).reset_index(drop=True)
    return csv(pd.concat([frame[["Time", "T1"]], second], axis=1), header)


HOLES = (COUNT + 2, COUNT + 3)
LAGGED = [*WIDE.Time, *(WIDE.Time + pd.Timedelta("3s"))]
BODY = csv(WIDE, False)
GERMAN = {"sep": ";", "decimal": ","}
# Each export has its text, and then a part of the advice to follow for each refusal.
VENDORS = {
    "epoch seconds": [csv(melt(times=EPOCH, holes=HOLES, by_time=True), ["x", "y", "z"])],
    "serial days": [csv(melt(times=45730 + np.arange(COUNT) / 48, holes=HOLES), ["dia", "p", "m"])],
    "packed digits": [
        csv(melt(times=spell("%Y%m%d%H%M%S"), holes=HOLES), ["aika", "nimi", "arvo"])
    ],
    "sas stamps": [csv(melt(times=spell("%d%b%Y:%H:%M:%S"), holes=HOLES), ["DTM", "PT", "X"])],
    "japanese": [
        csv(melt(times=spell("%Y年%m月%d日 %H時%M分"), holes=HOLES), ["日時", "タグ", "値"])
    ],
    "iso durations": [csv(melt(times=[f"PT{30 * i}M" for i in range(COUNT)], holes=HOLES))],
    "lagged epoch": [
        csv(melt(Time=[*EPOCH, *(EPOCH + 2)], holes=HOLES, by_time=True), ["ms", "kanal", "x"])
    ],
    "database rows": [
        csv(melt(times=EPOCH, holes=HOLES, by_time=True).assign(pk=range(500, 498 + 2 * COUNT)))
    ],
    "numbered tags": [csv(melt(times=EPOCH, holes=HOLES, Tag=each(17, 18)), ["a", "b", "c"])],
    "typed values": [
        csv(melt(times=EPOCH, Tag=each(1, 2), intvalue="", integrity=192), list("abcde"))
    ],
    "no header": [csv(melt(holes=HOLES), False)],
    "newest first": [
        csv(
            melt(holes=HOLES).sort_values("Time", ascending=False, kind="stable"),
            ["Fecha", "Señal", "Medida"],
        )
    ],
    "date and time": [
        csv(melt(times=spell("%H:%M"), holes=HOLES, Tag2="14.03.2025"), list("abcd"), **GERMAN)
    ],
    "calendar parts": [
        csv(melt(times=WIDE.Time.dt.hour, holes=HOLES, Min=[*WIDE.Time.dt.minute] * 2)),
        "--time Time,Min",
    ],
    "described tags": [csv(melt(Text=each("top tray", "low tray"), EU="degC", Hi=each(100, 120)))],
    "server stamps": [csv(melt(holes=HOLES, Server=LAGGED)[["Server", "Tag", "Time", "Value"]])],
    "aggregates": [
        csv(melt(Kind="Average").assign(Lo=lambda f: f.Value - 1), ["t", "n", "Moy", "k", "Bas"]),
        "--value Moy",
    ],
    "annotated": [
        "#group,false,false,false\n#datatype,dateTime,string,double\n" + csv(melt(holes=HOLES))
    ],
    "three-part tags": [
        csv(melt(Tag="PV", Site="Oslo", Area=each("A", "B"), holes=HOLES, Loop=each("x", "x")))
    ],
    "unit per row": [csv(melt().assign(Value=lambda f: f.Value.astype(str) + each(" °C", " kPa")))],
    "russian flags": [csv(melt(SPOILED, Признак=flag("норма", "сбой"))), "--good Признак=норма"],
    "percent good": [
        csv(melt(SPOILED, PctGood=[100] * (COUNT + 8) + [*range(3, 10)] + [100] * 9)),
        "--good PctGood=100",
    ],
    "fraction": [csv(melt(SPOILED, w=flag(1, 0.25)), list("abcd")), "--good d=1"],
    "marker": [csv(melt(SPOILED, Marker=flag("", "S"))), "--good Marker="],
    "lagged flags": [csv(melt(SPOILED, Time=LAGGED, Src=flag("auto", "hand"))), "Src=auto"],
    "wide words": [csv(SPOILED.assign(Etat=flag("bon", "douteux")[COUNT:])), "Etat=bon"],
    "wide codes": [csv(SPOILED.assign(Vertrauen=flag(100, 0)[COUNT:])), "Vertrauen=100"],
    "wide bits": [csv(SPOILED.assign(**{"T2 err": flag(0, 8)[COUNT:]})), "T2 err=0"],
    "sparse codes": [csv(SPOILED.assign(Alarm=flag("", 7)[COUNT:])), "Alarm="],
    "mostly bad": [
        csv(WIDE.assign(T2=WIDE.T2 + ~IS_BAD * OTHER, M=flag("k", "j")[COUNT:])),
        "--good M=j",
    ],
    "empty wide flags": [csv(SPOILED.assign(Quality=flag("Good", "")[COUNT:])), "Quality=Good"],
    "empty long flags": [csv(melt(SPOILED, Quality=flag("Good", ""))), "Quality=Good"],
    "many aggregates": [
        csv(melt(**{name: np.roll([*OTHER, *OTHER], j) for j, name in enumerate("abcdefg")}))
    ],
    "operators of one time": [
        csv(WIDE.assign(Time=np.repeat(WIDE.Time[:8].values, 3), By=np.where(OTHER > 0, "A", "B")))
    ],
    "numbers above the names": ["24,3,1\n" + csv(WIDE.assign(Time=np.arange(COUNT) / 2))],
    "settings without times": ["Rate,100\n60,2\n\n" + csv(WIDE[["T1", "T2"]])],
    "crew of a shift": [csv(WIDE.assign(Time=np.repeat(range(8), 3), Skift=list("ABC") * 8))],
    "own numbers": [side_by_side(EPOCH, ["a", "T1", "b", "T2"])],
    "own words": [side_by_side(spell("%Y%m%dT%H%M"), ["a", "T1", "b", "T2"])],
    "own below names": ["T1,,T2,\n" + side_by_side(spell("%F %R"), ["Ora", "Valore"] * 2)],
    "query range": [csv(WIDE.assign(von="2025-03-14", bis="2025-03-15").iloc[:, [3, 4, 0, 1, 2]])],
    "campbell": [
        '"TOA5","Site","CR1000","1234","Std.32","CPU:a.CR1","5150","Min30"\n'
        '"TIMESTAMP","RECORD","T1","T2"\n"TS","RN","Deg C","Deg C"\n"","","Avg","Avg"\n'
        + csv(WIDE.assign(n=range(COUNT)).iloc[:, [0, 3, 1, 2]], False)
    ],
    "recorder": ["Model,GX20,R4\nCh,1,2\nSpan,0,200\nKind,TC K,TC J\n\nKlokke,T1,T2\n" + BODY],
    "limits below names": ["Time,T1,T2\nLow,0,0\nHigh,150,150\nText,top,bottom\n" + BODY],
    "long preamble": [
        "".join(f"p{i},{i}\n" for i in range(60)) + "Czas,T1,T2\n" + BODY + "Wiersze,24\n"
    ],
    "wide footer": [csv(WIDE) + "Exported,24,rows,in,0.2,s\n", "--skip 26"],
    "percent signs": [
        csv(WIDE.assign(T1=WIDE.T1.map("{}%".format), T2=WIDE.T2.map("{} Torr".format)))
    ],
    "german units": [csv(WIDE.assign(T1=WIDE.T1.map("{} °C".format)), sep=";").replace(".", ",")],
    "formula guards": [
        csv(WIDE.assign(T1=WIDE.T1.map('="{}"'.format), T2="'" + WIDE.T2.astype(str)))
    ],
    "another unit": [
        csv(WIDE.assign(T2=np.where(IS_BAD, "204.1 °F", WIDE.T2.map("{} °C".format))))
    ],
    "turned with units": [
        "Tag,Unit,"
        + ",".join(spell("%R"))
        + "\n"
        + csv(WIDE.T[1:].reset_index(), False).replace("T1,", "T1,degC,").replace("T2,", "T2,degC,")
    ],
    "second header": [csv(WIDE[:12]) + csv(WIDE[12:][["Time", "T2", "T1"]]), "--skip 14..26"],
    "second header with another tag": [
        csv(WIDE[:12]) + csv(WIDE[12:].rename(columns={"T2": "T9"})),
        "--skip 14..26",
    ],
    "counted samples": [
        csv(
            melt(times=EPOCH, Time=[*EPOCH, *(EPOCH + 2)], holes=HOLES).assign(
                k=[*range(COUNT), *range(COUNT - 2)]
            )
        ),
        "--time Time",
    ],
}
FILES = {
    "wide-taken-for-long.csv": [],
    "unknown-clock.csv": [],
    "good-column.csv": ["--good Good=True"],
    "confidence.csv": ["--good Confidence=100"],
    "two-part-tag.csv": [],
    "settings-block.lvm": [],
    "labview.lvm": [],
    "range-columns.csv": [],
    "units-in-cells.csv": [],
}


def write(folder, text, name="log.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def assert_is_right(fit, setpoint=55):
    assert fit["H"][0][:2] == pytest.approx([-0.5, 1], abs=0.005)
    assert fit["H"][0][2:] == pytest.approx([0] * len(fit["H"][0][2:]), abs=0.01)
    assert fit["setpoints"][0] == pytest.approx(setpoint, abs=0.4)


def design(path, *options, choices=()):
    return follow("optimal", path, "--nu", 1, *options, choices=choices)


@pytest.mark.parametrize("name", FILES)
def test_the_exports_that_were_misread(name):
    assert_is_right(design(EXPORTS / name, choices=FILES[name]))


@pytest.mark.parametrize("vendor", VENDORS)
def test_other_vendors(tmp_path, vendor):
    text, *choices = VENDORS[vendor]
    fit = design(write(tmp_path, text), choices=choices)
    assert len(fit["measurements"]) == 2
    assert_is_right(fit)


def test_numbers_behind_an_apostrophe_are_used():
    fit = design(EXPORTS / "apostrophe.csv")
    assert fit["screening"]["rows"]["count"] == COUNT
    assert_is_right(fit, setpoint=94)


def test_elapsed_times_go_on_beyond_a_day():
    steady = design(EXPORTS / "elapsed.xlsx", "--window", "1h")["screening"]["steady"]
    assert (steady["window"], len(steady["periods"])) == (12, 6)


def test_a_struct_in_a_cell_is_reached():
    path = f"{EXPORTS / 'cell-of-struct.mat'}#DATA.B"
    assert_is_right(design(path, choices=["--layout transposed"]))


def test_two_columns_name_a_tag_together():
    names = data.screen(EXPORTS / "two-part-tag.csv").names
    assert names == ("Top.Temperature", "Bottom.Temperature", "Top.Flow")


def test_a_second_part_of_the_names_is_not_ignored_where_no_time_repeats(tmp_path):
    long = pd.read_csv(EXPORTS / "two-part-tag.csv", parse_dates=["Time"])
    long["Time"] += pd.to_timedelta(long.index % 3, "s")
    fit = design(write(tmp_path, csv(long)))
    assert len(fit["measurements"]) == 3
    assert_is_right(fit)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("good-column.csv", ["--good", "True"]),
        ("good-column.csv", ["--quality", "Good"]),
        ("confidence.csv", ["--good", "100"]),
        ("confidence.csv", ["--quality", "@4"]),
        ("unknown-clock.csv", ["--time", "t_stamp", "--tag", "tagpath", "--value", "floatvalue"]),
        ("two-part-tag.csv", ["--tag", "Element,Attribute"]),
        ("labview.lvm", ["--header", "22", "--time", "X_Value"]),
        ("range-columns.csv", ["--time", "_time", "--tag", "_field"]),
    ],
)
def test_options_name_the_columns_and_the_header(name, options):
    assert_is_right(design(EXPORTS / name, *options))


@pytest.mark.parametrize("in_blocks", [False, True])
def test_the_header_may_lie_below_any_preamble(tmp_path, monkeypatch, in_blocks):
    preamble = "".join(f'gain {i};{i};"{i}\n' for i in range(301))
    path = write(tmp_path, preamble + csv(WIDE) + 10 * BODY)
    if in_blocks:
        monkeypatch.setattr(bulk, "MAX_SHORT_FILE_BYTES", 0)
    fit = design(path, "--header", 302)
    assert fit["screening"]["rows"]["used"] == [[303, 302 + 11 * COUNT]]
    assert_is_right(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "Tim"}, "--time: no column is named 'Tim'; did you mean 'Time'"),
        ({"time": "T1", "value": "@2"}, "--time and --value both name"),
        ({"tag": "T1", "layout": "wide"}, "for the long layout"),
        ({"header": 99}, "empty or beyond the end"),
        ({"header": -1}, "header"),
        ({"value": "T1"}, "name it with --tag"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(sh.InputError, match=message):
        data.screen(data.Log(EXPORTS / "clean.csv", **options))


def test_each_of_two_readings_has_its_option(tmp_path):
    reactors = pd.concat(
        [WIDE.assign(Unit="R1"), WIDE.assign(Unit="R2", T1=WIDE.T1 + OTHER, T2=OTHER)]
    )
    path = write(tmp_path, csv(reactors))
    assert follow("screen", path, choices=["--value T1,T2"])["screening"]["columns"]["used"] == [
        "R1.T1",
        "R1.T2",
        "R2.T1",
        "R2.T2",
    ]
    rows = follow("screen", path, choices=["--layout wide", "--ignore Unit"])["screening"]["rows"]
    assert rows["count"] == 2 * COUNT


def test_values_are_not_paired_by_position_if_their_counts_differ(tmp_path):
    long = melt(holes=HOLES)
    for frame in (long[["Tag", "Value"]], melt(holes=HOLES, by_time=True).assign(Time=range(46))):
        path = write(tmp_path, csv(frame))
        assert "counts differ (T1 has 24, T2 has 22)" in run("screen", path).output
    assert_is_right(design(write(tmp_path, csv(long[["Tag", "Value"]])), "--skip", "4,5"))

    short = write(tmp_path, csv(WIDE[["T1", "T2"]].assign(T2=WIDE.T2[:-2])))
    assert "T2 has 22 values and T1 has 24" in run("screen", short).output
    assert_is_right(design(short, choices=["--layout wide"]))


def test_a_vector_of_another_length_is_listed(tmp_path):
    vectors = {"T1": WIDE.T1, "T2": WIDE.T2, "T3": OTHER[:20], "k": 3}
    scipy.io.savemat(tmp_path / "log.mat", {name: np.asarray(x) for name, x in vectors.items()})
    with pytest.warns(UserWarning, match="'T3' is left out: it has 20 values, and not 24"):
        account = data.screen(tmp_path / "log.mat").to_dict()
    assert [column["name"] for column in account["columns"]["left_out"]] == ["T3", "k"]


def test_a_design_that_is_one_tag_alone_draws_a_warning():
    path = EXPORTS / "small-unit-tag.csv"
    warning = design(path)["warnings"][0]
    assert warning.startswith("c1 is Pump current [A] alone")
    assert warning.endswith('--ignore "Pump current [A]".')
    fit = design(path, "--ignore", "Pump current [A]")
    assert fit["H"][0] == pytest.approx([-0.5, 1], abs=0.03)
    assert not fit["warnings"]

    u, d = np.random.default_rng(0).normal(size=(2, 50))
    log = {"a": u - d, "b": 1000 * d, "J": (u - d) ** 2}
    assert "a alone" in data.historical(log, "J", [1, 0]).warnings[0]
    assert "a alone" in data.regression(log | {"J": 2 * (u - d)}, "J").warnings[0]
    assert "a alone" in data.optimal({"a": 1e-4 * u, "b": d}, Gy=[1, 1]).warnings[0]
    assert not data.optimal({"T": 80 + d, "P": 1e5 + 1000 * d + u}, 1).warnings


def test_rows_that_differ_only_in_level_are_pointed_out(tmp_path):
    far = WIDE.assign(T1=WIDE.T1 + 20 * IS_BAD, T2=WIDE.T2 + 10 * IS_BAD)
    fit = design(write(tmp_path, csv(far.assign(Grade=flag("light", "heavy")[COUNT:]))))
    assert "differ with the entries of Grade" in fit["screening"]["notes"][0]
    assert_is_right(fit)


@pytest.mark.parametrize("seed", range(20))
def test_codes_that_mark_nothing_are_only_listed(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([10, 30, 300])
    y = rng.normal(size=(count, 2)) @ rng.normal(size=(2, 4)) + 0.05 * rng.normal(size=(count, 4))
    log = pd.DataFrame(y, pd.date_range("2025", periods=count, freq="h"), list("abcd"))
    log = log.assign(p=rng.choice(list("xyz"), count), r=rng.random(count) < 0.2)
    account = data.screen(log).to_dict()
    assert (account["layout"], account["rows"]["count"], account["notes"]) == ("wide", count, [])


# T2 has the level of T1 here, so the values do not show which rows belong to one tag.
LEVEL = WIDE.assign(T2=(WIDE.T2 - 15).round(2))
DAYS = pd.date_range("2025", periods=COUNT)


@pytest.mark.parametrize(
    ("frame", "choices"),
    [
        (melt(LEVEL)[["Tag", "Value"]], []),
        (melt(LEVEL, by_time=True)[["Tag", "Value"]], []),
        (melt(LEVEL, EPOCH, Id=each(1, 2)), []),
        (melt(LEVEL, range(COUNT), Tag=each(101, 102)), []),
        (melt(LEVEL, EPOCH, Tag=each(101, 102)).rename(columns={"Time": "x"}), ["--time x"]),
        (melt(LEVEL, DAYS).assign(Min=lambda f: f.Value - 0.3), ["--value Value"]),
    ],
)
def test_tags_of_one_level_are_told_apart(tmp_path, frame, choices):
    assert_is_right(design(write(tmp_path, csv(frame)), choices=choices), setpoint=40)


@pytest.mark.parametrize("level_count", [4, 10])
def test_a_factorial_table_is_wide(level_count):
    F, z = (x.ravel() for x in np.meshgrid(range(1, level_count + 1), [10, 20, 30]))
    screening = data.screen({"F": F, "z": z, "T": 80 + 0.5 * F + 0.3 * z})
    assert (screening.names, len(screening.values)) == (("F", "z", "T"), len(F))


def test_a_crew_or_a_replicate_names_no_tags():
    assert data.screen(WIDE[["Time", "T1"]].assign(Crew=list("ABC") * 8)).names == ("T1",)
    replicates = WIDE.assign(Time=np.repeat(WIDE.Time[:8].values, 3), Rep=[1, 2, 3] * 8)
    assert len(data.screen(replicates).values) == COUNT


def test_two_swept_tags_are_no_clocks():
    ramp = np.linspace(80, 90, COUNT)
    log = {"Tin": ramp, "T1": WIDE.T1, "Tout": ramp + 1, "T2": WIDE.T2}
    assert data.screen(log).to_dict()["layout"] == "wide"


@pytest.mark.parametrize(
    "opening",
    [np.where(IS_BAD, 60 + np.round(10 * OTHER), 100), np.where(np.median(OTHER) < OTHER, 50, 100)],
)
def test_a_valve_at_its_limit_is_no_flag(opening):
    log = WIDE.assign(Valve=opening, T2=WIDE.T2 + 0.1 * opening)
    # Beside times, a valve that stays at its limit counts as frozen. That is no cause to refuse.
    assert len(data.screen(log).values) == COUNT
    screening = data.screen(log.drop(columns="Time"))
    assert (screening.names, screening.to_dict()["notes"]) == (("T1", "T2", "Valve"), [])


@pytest.mark.parametrize(("good", "bad"), [(100, 60), (192, 128), (2, 3), (1, -1), (0.75, 0.25)])
def test_codes_that_may_be_setpoints_are_pointed_out(tmp_path, good, bad):
    path = write(tmp_path, csv(SPOILED.assign(K=flag(good, bad)[COUNT:])))
    assert f"give --good K={good}." in design(path)["screening"]["notes"][0]
    assert_is_right(design(path, "--good", f"K={good}"))


@pytest.mark.parametrize(("good", "bad"), [(1, 0), ("AUTO", "MAN")])
def test_a_tag_that_flags_another_is_pointed_out(tmp_path, good, bad):
    modes = pd.DataFrame({"Time": WIDE.Time, "Tag": "Mode", "Value": flag(good, bad)[COUNT:]})
    path = write(tmp_path, csv(pd.concat([melt(SPOILED), modes])))
    note = design(path)["screening"]["notes"][-1]
    assert "entries of Mode" in note
    assert_is_right(design(path, "--skip", note.rpartition("lines ")[2].rstrip(".")))


def test_tags_with_no_times_that_change_their_order_are_pointed_out(tmp_path):
    long = melt(holes=(3, COUNT + 12), by_time=True)[["Tag", "Value"]]
    path = write(tmp_path, csv(long))
    assert "change their order at line 8" in design(path)["screening"]["notes"][1]
    assert_is_right(design(path, "--skip", "8,25"))


STEPS = pd.read_csv(EXPORTS / "step-transients.csv")
GAINS = np.array([[2, -1], [1, 3], [-0.5, 1.5]])


def spoil_steps(row, value):
    return STEPS.assign(T2=STEPS.T2.where(STEPS.index != row, value))


@pytest.mark.parametrize(
    "tests",
    [
        STEPS,
        STEPS[::-1],
        STEPS[::6],
        STEPS.drop(columns="Time [min]"),
        STEPS.assign(L=STEPS.L + 0.01 * np.random.default_rng(0).normal(size=len(STEPS))),
        STEPS.assign(Phase=np.repeat(["base", "up", "base", "boil"], 60)),
        STEPS.melt("Time [min]"),
        spoil_steps(115, -9999),
        spoil_steps(115, 0),
        spoil_steps(119, 959),
        STEPS.assign(T2=STEPS.T2.where(~STEPS.index.isin(range(190, 236)), STEPS.T2[189])),
    ],
)
def test_step_tests_are_screened(tests):
    gains = data.step_gains(tests, ["L", "V"], "T1..T3")
    np.testing.assert_allclose(list(gains.values()), GAINS, atol=0.05)


MOVES = np.array([(L, V) for L in (0, 1, -1) for V in (0, 1, -1)] * 2)
STATES = pd.DataFrame(
    np.hstack([10 + MOVES, 80 + MOVES @ GAINS.T]), columns=["L", "V", "T1", "T2", "T3"]
)


@pytest.mark.parametrize(
    ("tests", "rows", "columns"),
    [
        (STATES[:5], [1], ["T2"]),
        (STATES, [1, 3, 5], ["T2"]),
        (STATES, [1], ["L"]),
        (STATES, [3], list(STATES)),
        (STEPS, range(130, 150), list(STATES)),
    ],
)
def test_a_fall_to_zero_in_step_tests_is_left_out(tests, rows, columns):
    tests = tests.copy()
    tests.loc[list(rows), columns] = 0
    gains = data.step_gains(tests, ["L", "V"], "T1..T3")
    np.testing.assert_allclose(list(gains.values()), GAINS, atol=0.05)


def test_an_odd_step_test_is_pointed_out():
    with pytest.warns(UserWarning, match="are used: rows? 2"):
        data.step_gains(STATES.assign(T2=STATES.T2 + 4 * (STATES.index == 1)), ["L", "V"])


def test_steps_that_end_too_soon_draw_a_warning():
    with pytest.warns(UserWarning, match="steps end before T2 can settle"):
        data.step_gains(STEPS[STEPS.index % 60 < 25], ["L", "V"])


def test_the_command_screens_the_tests_with_the_options_of_both_logs(tmp_path):
    is_manual = STEPS.index.isin(range(110, 117))
    flagged = STEPS.assign(T2=STEPS.T2 + 0.5 * is_manual, Src=np.where(is_manual, "m", "a"))
    flagged.loc[50:54, "T1"] = -1234
    tests = write(tmp_path, "Plant,2\n" + csv(flagged))
    words = ["--tests", tests, "--inputs", "L,V", "--null", -1234, "--Wn", 0.01]
    fit = follow("optimal", EXPORTS / "step-optimal.csv", *words, choices=["--tests-good Src=a"])
    expected = data.optimal(EXPORTS / "step-optimal.csv", Gy=GAINS, Wn=0.01)
    np.testing.assert_allclose(fit["H"], expected.H, atol=0.01)
    kinds = {rows["kind"] for rows in fit["tests"]["rows"]["left_out"]}
    assert kinds == {"preamble", "quality", "null", "transient"}


@pytest.mark.parametrize("seed", range(10))
def test_tags_that_drift_while_the_crews_change_are_not_refused(seed):
    rng = np.random.default_rng(seed)
    d = rng.normal(size=(400, 3)).cumsum(axis=0)
    y = 100 + d @ [[1, 0.5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] + 0.1 * rng.normal(size=(400, 4))
    log = pd.DataFrame(y, pd.date_range("2025", periods=400, freq="h"), list("abcd"))
    assert len(data.screen(log.assign(crew=np.repeat(["day", "night"], 200))).names) == 4


@pytest.mark.parametrize("seed", range(10))
def test_readings_in_whole_numbers_name_no_tags(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([12, 200])
    d = 3 * rng.normal(size=count)
    log = pd.DataFrame({"a": 80 + d, "b": 10 + 2 * d}).round()
    for frame in (log, log.assign(Time=pd.date_range("2025", periods=count, freq="h"))):
        assert data.screen(frame).values.shape == (count, 2)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_second_header_and_an_unreadable_number_can_be_skipped(tmp_path, monkeypatch, in_blocks):
    if in_blocks:
        monkeypatch.setattr(bulk, "MAX_SHORT_FILE_BYTES", 0)
    first = pd.concat([WIDE] * 20).drop(columns="Time")
    path = tmp_path / "log.csv"
    path.write_text(csv(first) + csv(WIDE[["T2", "T1"]]) + "1.2.3,80\n")
    line = len(first) + 2
    found = data.screen(data.Log(path, skip=f"{line}..{line + COUNT + 1}"))
    assert np.array_equal(found.values, first)


def test_average_in_every_row_is_no_summary_in_joined_exports(tmp_path):
    header, body = csv(WIDE.assign(Method="Average")).split("\n", 1)
    path = tmp_path / "log.csv"
    path.write_text(f"{header}\n{body}{header}\n{body.replace('2025', '2026')}")
    assert len(data.screen(path).values) == 2 * COUNT


def test_the_reason_for_a_column_names_the_option_of_its_log():
    account = Account(option_prefix="tests-")
    account.leave_out_column("Min", "unused", Role.UNUSED.value)
    assert "--tests-value" in account.to_dict()["columns"]["left_out"][0]["reason"]
