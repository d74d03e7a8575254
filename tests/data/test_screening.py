"""Logs as they come give the design of the clean log, or a message with the cause."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from typer.testing import CliRunner

import structured_h as sh
from structured_h import data
from structured_h.cli import application
from structured_h.data.logs import bulk
from structured_h.nonlinear import read_scenarios
from tests.files.savers import workbook
from tests.nonlinear.plants import toy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOGS = Path(__file__).parent / "logs"
CLEAN = pd.read_csv(LOGS / "clean.csv")
ROWS = list(CLEAN.itertuples(index=False, name=None))
STAMPS = pd.to_datetime(CLEAN.Time)
JITTER = np.random.default_rng(0).normal(size=(2, 12))


def assert_is_right(source, **options):
    fit = data.optimal(source, 1, **options)
    assert len(fit.measurements) == 2
    assert fit.H[0] == pytest.approx([-0.5, 1], abs=0.003)
    assert fit.setpoints[0] == pytest.approx(55, abs=0.2)
    return fit.screening


def written(folder, text):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    return folder / "log.csv"


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def spoiled(value, row=5, **more):
    frame = CLEAN.astype({"T2": object}).assign(**more)
    frame.loc[row, "T2"] = value
    return frame


def flags(good, bad):
    return [bad if row == 5 else good for row in range(12)]


def melted(frame=CLEAN, tag="Tag", value="Value"):
    return frame.melt("Time", ["T1", "T2"], tag, value)


def timed(form):
    return CLEAN.assign(Time=(STAMPS + pd.Timedelta("18h")).dt.strftime(form))


def own_times(header, form="%Y-%m-%d %H:%M"):
    frame = timed(form)
    back = frame[::-1].reset_index(drop=True)
    return header + csv(
        pd.concat([frame[["Time", "T1"]], back[["Time", "T2"]]], axis=1), header=False
    )


SUBTLE = 93.6  # wrong by 0.6, which only its flag gives away
SPELLINGS = {
    "statistics": csv(CLEAN)
    + "\nMin,76,92.99\nMax,84,97\nAvg:,80.1,95.1\nStd. Dev.,2.4,1.2\nN,12,12\n",
    "statistics first": "Time,T1,T2\nMax,84,93\nMin,76,97\n" + csv(CLEAN, header=False),
    "describe": pd.concat([CLEAN[["T1", "T2"]], CLEAN.describe()]).to_csv(),
    "unlabelled statistics": csv(CLEAN) + ",80.13,95.06\n,2.4,1.2\n",
    "statistics under cases": csv(CLEAN.assign(Time=list("abcdefghijkl"))) + "Max,84,97\nSD,2,1\n",
    "preamble": "Export,Unit 7\nInterval,3600\nTags,2\n\n" + csv(CLEAN),
    "units": "Time,T1,T2\n,degC,degC\n,top tray,bottom tray\n" + csv(CLEAN, header=False),
    "header again": csv(CLEAN[:6]) + csv(CLEAN[6:]),
    "no header": csv(CLEAN, header=False),
    "numbered tags": "Time,101,102\n" + csv(CLEAN, header=False),
    "savetxt": "# T1 T2\n" + csv(CLEAN[["T1", "T2"]], header=False, sep=" "),
    "spaces": "Time T1 T2\n" + "".join(f"{t} {a} {b}\n" for t, a, b in ROWS),
    "german": csv(timed("%d.%m.%Y %H:%M").rename(columns={"Time": "Zeit"}), sep=";", decimal=","),
    "date and time": csv(timed("%H:%M:%S").assign(Day="01.03.2024"), sep=";", decimal=","),
    "flat with noise": csv(CLEAN.assign(V1=4 + 1e-3 * JITTER[0], V2=1e-4 * JITTER[1])),
    "flat together": csv(CLEAN.assign(V1=20 + 1e-4 * JITTER[0], V2=20 + 2e-4 * JITTER[0])),
    "flat with a glitch": csv(CLEAN.assign(V=flags(4, 4.01))),
    "flat but for a null": csv(CLEAN.assign(V=flags(4, -9999))),
    "dead nulls": csv(CLEAN.assign(T3=[50, 51, 52] + [-9999] * 9, T4="Bad", T5="", T6=-9999)),
    "frozen": csv(CLEAN.assign(T2=[*CLEAN.T2[:6], *[CLEAN.T2[5]] * 6])),
    **{
        f"null {x}": csv(spoiled(x))
        for x in (-999.25, 9999, -32768, 1e30, -3.4028235e38, "I/O Timeout")
    },
    **{f"outlier {x}": csv(spoiled(x)) for x in (0, 929.9)},
    "shutdown": csv(spoiled(0, T1=[0 if i == 5 else x for i, x in enumerate(CLEAN.T1)])),
    "opc": csv(spoiled(SUBTLE, Status=flags(192, 0))),
    "opc ua": csv(spoiled(SUBTLE, StatusCode=flags(0, 2**31))),
    "zero is good": csv(spoiled(SUBTLE, Flag=flags(0, 1))),
    "true is good": csv(spoiled(SUBTLE, IsGood=flags(True, False))),
    "only bad is said": csv(spoiled(SUBTLE, QC=flags("", "suspect"))),
    "unnamed quality": csv(spoiled(SUBTLE, Info=flags("GOOD", "Uncertain"))),
    "each tag's quality": csv(spoiled(SUBTLE, **{"T1.Q": "OK", "T2.Q": flags("OK", "Stale")})),
    **{
        f"counter {name}": csv(CLEAN.assign(**{name: range(7, 19)}))
        for name in ("#", "Nr.", "k", "Vuelta")
    },
    "shuffled cases": csv(CLEAN.assign(**{"Test no": [3, 1, 2, 6, 5, 4, 9, 7, 8, 12, 10, 11]})),
    "two clocks": csv(CLEAN.assign(Time=45352 + np.arange(12) / 24, t=np.arange(12) * 0.5)),
    "totalizer": csv(CLEAN.assign(FQ1=np.cumsum(np.abs(JITTER[0])))),
    "long by time": csv(melted(tag="TagName").sort_values("Time")[["TagName", "Time", "Value"]]),
    "long, other words": csv(melted(tag="Punkt", value="Messung"), sep=";", decimal=","),
    "long with quality": csv(
        melted(spoiled(SUBTLE)).assign(Unit="C", Quality=["Good"] * 12 + flags("Good", "Bad"))
    ),
    "long with a null": csv(melted(spoiled(-9999))),
    "long with a hole": csv(melted().drop(index=3)),
    "long by sample": csv(melted(CLEAN.assign(Time=range(12))).rename(columns={"Time": "Sample"})),
    "long with no time": csv(melted()[["Tag", "Value"]]),
    "long with lags": csv(melted().assign(Time=[*STAMPS, *(STAMPS + pd.Timedelta("2s"))])),
    "own times": own_times("Time,T1,Time,T2\n", "%m/%d/%Y %I:%M:%S %p"),
    "own times by name": own_times("T1_ts,T1,T2_ts,T2\n", "%d-%b-%y %H:%M:%S"),
    "own times below tags": own_times(
        "T1,,T2,\nTimestamp,Value,Timestamp,Value\n", "%Y-%m-%dT%H:%M:%SZ"
    ),
    "own seconds": "T1 time,T1,T2 time,T2\n"
    + "".join(f"{i},{ROWS[i][1]},{(i + 5) % 12},{ROWS[(i + 5) % 12][2]}\n" for i in range(12)),
    "staggered": "Time,T1,T2\n" + "".join(f"{t}:00,{a},\n{t}:01,,{b}\n" for t, a, b in ROWS),
    "own times first": "Time1,Time2,T1,T2\n"
    + "".join(f"{a[0]},{b[0]},{a[1]},{b[2]}\n" for a, b in zip(ROWS, ROWS[::-1], strict=True)),
    "extremes under runs": csv(CLEAN.assign(Time=range(12)).rename(columns={"Time": "Run"}))
    + "Highest,84,93\nLowest,76,97\n",
    "many zeros": csv(CLEAN.assign(T2=[0, *CLEAN.T2[1:5], 0, 0, *CLEAN.T2[7:]])),
    "times across": CLEAN.set_index("Time").T.to_csv(),
}


@pytest.mark.parametrize("file", sorted(LOGS.glob("*.csv")), ids=lambda file: file.stem)
def test_the_logs_that_gave_a_wrong_design(file):
    assert assert_is_right(file).names == ("T1", "T2")
    assert assert_is_right(pd.read_csv(file), measurements="T1..T2").names == ("T1", "T2")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings(tmp_path, spelling):
    assert_is_right(written(tmp_path, SPELLINGS[spelling]))


def test_other_containers(tmp_path):
    rows = [
        ["Time", "T1", "T2"],
        *([t.to_pydatetime(), a, b] for t, (_, a, b) in zip(STAMPS, ROWS, strict=True)),
    ]
    assert_is_right(workbook(tmp_path / "log.xlsx", {"a": [*rows, ["Mean", 80, 90]]}))
    (tmp_path / "log.xls").write_text(csv(CLEAN, sep="\t"))
    assert_is_right(tmp_path / "log.xls")
    vectors = {
        "tout": np.arange(12.0),
        "T1": CLEAN.T1.to_numpy(),
        "T2": CLEAN.T2.to_numpy(),
        "k": 3,
    }
    named = {"x": CLEAN[["T1", "T2"]].to_numpy().T, "tags": np.array(["T1", "T2"], object)}
    for variables in (vectors, {"log": vectors}, named):
        scipy.io.savemat(tmp_path / "log.mat", variables)
        assert assert_is_right(tmp_path / "log.mat").names == ("T1", "T2")
    assert_is_right(spoiled(np.nan).set_index(STAMPS).drop(columns="Time"))


def test_tags_sampled_in_turn_are_interpolated():
    t = np.arange(200.0)
    T1 = 80 + 3 * np.sin(t / 20)
    tags = np.where(t % 2, "T2", "T1")
    log = {"Time": t, "Tag": tags, "Value": np.where(t % 2, 55 + T1 / 2, T1)}
    assert "interpolated" in repr(assert_is_right(log))


def test_a_transposed_matrix_is_named_and_can_be_turned():
    with pytest.raises(sh.InputError, match=r"looks transposed.*--layout transposed"):
        data.optimal(LOGS / "signals-in-rows.mat", 1)
    turned = data.screen(data.Log(LOGS / "signals-in-rows.mat", layout="transposed"))
    np.testing.assert_array_equal(
        turned.values.T, scipy.io.loadmat(LOGS / "signals-in-rows.mat")["x"]
    )
    rng = np.random.default_rng(0)  # many sensors and few runs are no mistake
    assert len(data.screen(np.linspace(60, 90, 41) + rng.normal(size=(5, 41))).names) == 41


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(CLEAN.assign(Status=[0, 1] * 6)), "which of 0, 1 means good.*--good"),
        (csv(melted(value="Lo").assign(Hi=range(24, 0, -1))), "one column of tags.*Lo, Hi"),
        (csv(CLEAN) + "2024-03-01 12:00,80,95,3\n", r":14, column 4: the row has 4 cells"),
        (csv(spoiled("1,234"), sep="\t"), r":7, column 3: '1,234' is ambiguous"),
        ("Time,T1,T1\n" + csv(CLEAN, header=False), "same name, 'T1'"),
        ("Time,T1,T2\n", "no numbers"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(sh.InputError, match=message):
        data.optimal(written(tmp_path, text), 1)


def test_the_screening_can_be_overruled(tmp_path):
    def shape(name, **options):
        return data.screen(data.Log(LOGS / f"{name}.csv", **options)).values.shape

    assert shape("flat-tag", keep="spare") == shape("counter", keep="Case No") == (12, 3)
    assert shape("quality", keep=["quality", "outliers"]) == (12, 2)
    assert shape("quality", ignore="Quality", keep="outliers") == (12, 2)
    assert shape("sentinel", keep=["nulls", "outliers"]) == (12, 2)
    assert shape("summary-rows", keep=["summary", "outliers"]) == (14, 2)
    assert shape("clean", skip=["2..4", 9], nulls=[84]) == (7, 2)
    assert shape("long", ignore="T1") == (12, 1)
    half = written(tmp_path, csv(CLEAN.assign(Status=[0, 1] * 6)))
    assert data.screen(data.Log(half, good=1)).values[:, 0].tolist() == list(CLEAN.T1[1::2])
    with pytest.raises(sh.InputError, match="did you mean 'outliers'"):
        shape("clean", keep="outlier")


def test_a_row_that_breaks_a_relation_is_pointed_out(tmp_path):
    account = data.screen(written(tmp_path, csv(spoiled(96)))).to_dict()
    assert (account["rows"]["flagged"], account["rows"]["count"]) == ([[7, 7]], 12)


def test_what_is_real_is_kept():
    d = np.linspace(-1, 1, 20)  # a sweep, and a far point on the same line
    assert_is_right({"T1": 80 + d, "T2": 95 + d / 2})
    far = pd.concat([CLEAN, pd.DataFrame({"Time": ["2024-03-02"], "T1": [200], "T2": [155]})])
    assert len(assert_is_right(far).values) == 13
    e = np.random.default_rng(1).normal(size=20)
    log = {"Residence time": 5 + e, "Quality": 0.9 + e / 100, "Flow": 9999 + 50 * np.round(e)}
    assert data.screen(log).values.shape == (20, 3)
    ideal = data.optimal(
        {"y1": 0 * e, "y2": 20 * e, "y3": 5 * e}, Gy=[0.1, 20, 10], Wn=[1e-6, 1, 1]
    )
    assert ideal.H[0] == pytest.approx([1, 0, 0], abs=1e-6)


@pytest.mark.parametrize("timed", [True, False])
def test_rare_operating_points_are_no_outliers(timed):
    rng = np.random.default_rng(3)
    d = np.repeat([[0, 0], [1, 0], [0, 0], [0, -1]], [60, 6, 60, 6], axis=0)
    y = 50 + d @ [[3, 0, 1], [0, 2, 1]] + 0.01 * rng.normal(size=(len(d), 3))
    log = pd.DataFrame(y, pd.date_range("2024", periods=len(d)) if timed else None, list("abc"))
    assert data.screen(log).values.shape == y.shape


def test_a_variable_that_is_constant_only_by_its_units_draws_a_warning():
    d, e = np.random.default_rng(0).normal(size=(2, 50))
    assert "no relation" in data.optimal({"a": 3 * d, "b": e}, 1).warnings[-1]


def test_gains_and_noise_may_still_list_a_tag_that_is_left_out():
    expected = data.optimal(LOGS / "clean.csv", Gy=[1, 2], Wn=[0.1, 0.2]).H
    for Wn in ([0.1, 0.2, 5], {"T1": 0.1, "T2": 0.2, "Spare": 5}):
        assert pytest.approx(expected) == data.optimal(LOGS / "flat-tag.csv", Gy=[1, 2, 3], Wn=Wn).H


def test_scenarios_pass_the_same_screening(tmp_path):
    rows = [
        f"2024-03-01 0{i}:00,{d},{q},7"
        for i, (d, q) in enumerate(
            zip([1, 2, -9999, 3, 9, ""], [*["Good"] * 4, "Bad", "Good"], strict=True)
        )
    ]
    log = written(tmp_path, "\n".join(["Time,d,Quality,other", *rows, "Mean,2,,7"]))
    scenarios = read_scenarios(toy(), log)
    assert [(s.name[-5:], s.d[0]) for s in scenarios] == [("00:00", 1), ("01:00", 2), ("03:00", 3)]
    cases = written(tmp_path, "case,d\nnominal,0\nmin,-1\nmax,1\n")
    assert [s.name for s in read_scenarios(toy(), cases)] == ["nominal", "min", "max"]
    for header in ("scenario", "state", "status"):
        cases = written(tmp_path, f"{header},d\nnormal,0\nfailure,-1\nshutdown,1\n")
        assert len(read_scenarios(toy(), cases)) == 3
    assert len(read_scenarios(toy(), written(tmp_path, "case,d\n1,0\n2,-1\nmax,1\n"))) == 3


def test_the_command_accounts_for_everything(tmp_path):
    log = written(tmp_path, csv(spoiled(-9999, Spare=0)) + "Mean,80,95,0\n")

    def run(*words):
        result = CliRunner().invoke(application(), ["data", *map(str, words)])
        assert result.exit_code == 0, result.output
        return result.stdout

    text = run("optimal", log, "--nu", 1)
    assert all(
        part in text for part in ("11 of 12 rows", "Spare: flat", "line 7: a null value (-9999)")
    )
    account = json.loads(run("optimal", log, "--nu", 1, "--json", "--skip", 2))["screening"]
    assert account["columns"]["used"] == ["T1", "T2"]
    assert account["rows"]["used"] == [[3, 6], [8, 13]]
    left = {rows["kind"]: rows["lines"] for rows in account["rows"]["left_out"]}
    assert left == {"skipped": [[2, 2]], "summary": [[14, 14]], "null": [[7, 7]]}
    run("screen", log, "--out", tmp_path / "kept.csv", "--plot", tmp_path / "kept.svg")
    assert len(assert_is_right(tmp_path / "kept.csv").values) == 11
    assert (tmp_path / "kept.svg").stat().st_size


@pytest.fixture
def long_log():
    rng = np.random.default_rng(2)
    T1 = np.round(80 + 3 * rng.normal(size=1500), 3)
    times = pd.date_range("2024-01-01", periods=1500, freq="min")
    frame = pd.DataFrame(
        {"Time": times, "T1": T1, "T2": 55 + T1 / 2, "Quality": "Good", "Note": ""}
    )
    frame = frame.astype({"T2": object})
    frame.loc[[300, 700, 1100, 1400], "T2"] = ["Bad", -9999, "Bad", ""]
    frame.loc[900, "Quality"], frame.loc[500, "Note"] = "Bad", "two\nlines"
    return frame


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_long_log_is_read_as_a_short_one_is(tmp_path, monkeypatch, long_log, mark, encoding):
    text = (
        csv(long_log[:1000], sep=mark) + "\n# café\n" + csv(long_log[1000:], sep=mark, header=False)
    )
    text += f"Mean{mark}80{mark}90"
    path = tmp_path / "log.csv"
    path.write_bytes((text.replace(".", ",") if mark == ";" else text).encode(encoding))
    short, seen = data.screen(path), []
    monkeypatch.setattr(bulk, "MAX_SHORT_FILE_BYTES", 0)
    monkeypatch.setattr(bulk, "MAX_BLOCK_CHARACTERS", 8000)
    long = data.screen(data.Log(path, progress=lambda *state: seen.append(state)))
    assert long.to_dict() == short.to_dict()
    np.testing.assert_allclose(long.values, short.values, rtol=1e-14)
    assert len(long.values) == 1495
    assert seen[-1] == (path.stat().st_size,) * 2


@pytest.mark.parametrize(
    ("row", "message"),
    [("x\t1\t2\t\t\t9", "6: the row has 6"), ("2024-02-01\t1\t1,234", "3: '1,234' is")],
)
def test_an_error_deep_in_a_long_log_names_its_line(tmp_path, monkeypatch, long_log, row, message):
    lines = csv(long_log, sep="\t").split("\n")
    lines.insert(1233, row)
    monkeypatch.setattr(bulk, "MAX_SHORT_FILE_BYTES", 0)
    with pytest.raises(sh.InputError, match=f"log.csv:1234, column {message}"):
        data.screen(written(tmp_path, "\n".join(lines)))
