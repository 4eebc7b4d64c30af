"""Clocks, gaps, codes and banners in logs, and logs among other variables."""

import datetime
import warnings

import numpy as np
import pytest
import scipy.io
from matlab_files import write_v73
from support import DATA, needs_data

import jdromor as jd
from jdromor._io.load_matrix import read_covariance
from jdromor._io.logs.load import read_log

NOISE = np.round(np.random.default_rng(0).standard_normal((600, 2)), 3)
RISING = np.cumsum(np.abs(NOISE[:, 0]) + 0.01)
TIMES = np.arange(600) / 4


def read(tmp_path, heading, *columns, picked=None):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join([heading, *rows]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        log = read_log(tmp_path / "log.csv", picked, None)
    return log, "\n".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    "banner",
    [
        "##########\n# rig 4\n##########",
        "## rig 4, run 2\n##",
        "########,\n#### rig ####\n########,",
        "%%%%%%\n% rig 4\n%%%%%%",
        "======\nrig 4\n------",
        "######",
    ],
)
def test_banners_are_passed_over(tmp_path, banner):
    log, notices = read(tmp_path, f"{banner}\nleft,right", *NOISE.T, picked=["right", "left"])
    assert (log.samples.tolist(), notices) == (NOISE[:, ::-1].tolist(), "")
    assert read(tmp_path, f"{banner}\nleft", NOISE[:, 0])[0].samples.shape == (600, 1)


@pytest.mark.parametrize("text", ["u\n####\n1.5\n2", "1.5\n####\n2", "1.5,2\n####,####\n3,4"])
def test_a_number_too_wide_for_its_cell_is_no_banner(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(jd.InputError, match=r"row 2, column 1.*: '####'"):
        jd.load_samples(tmp_path / "log.csv")


STAMPS = [f"10:{k // 60:02}:{k % 60:02}" for k in range(600)]


@pytest.mark.parametrize(
    ("heading", "columns", "kept"),
    [
        ("Time,Speed", [TIMES, RISING], [1]),
        ("Speed,Time", [3 * TIMES, TIMES], [0]),
        ("Time,T (°C),step", [TIMES, RISING, 1.0 * (TIMES > 9)], [1, 2]),
        ("t,ramp", [TIMES, 3 * TIMES], [1]),
        ("", [TIMES, RISING], [1]),
        ("when,Speed", [STAMPS, RISING], [1]),
        ("Force,Speed", [NOISE[:, 1], RISING], [0, 1]),
        (",Time,Speed", [np.arange(600), TIMES, RISING], [2]),
    ],
)
def test_a_rising_signal_is_kept(tmp_path, heading, columns, kept):
    log, _ = read(tmp_path, heading, *columns)
    np.testing.assert_array_equal(log.samples.T, [columns[index] for index in kept])
    assert read(tmp_path, heading, *columns, picked=kept)[1] == ""


@pytest.mark.parametrize("codes", [[99.0], [-999.0], [-999.25], [9.9e37], [77.0], [99.0, 999.0]])
def test_a_missing_value_code_is_named(tmp_path, codes):
    height = 1.5 + 0.3 * NOISE[:, 0]
    for start, code in enumerate(codes):
        height[start::10] = code
    log, notices = read(tmp_path, "WVHT,other", height, NOISE[:, 1])
    np.testing.assert_array_equal(log.samples[:, 0], height)
    assert len(notices.splitlines()) == len(codes)
    for code in codes:
        assert f"('WVHT') is exactly {code:g} in 60 of 600 rows" in notices


@pytest.mark.parametrize(
    "signal",
    [
        99.0 * (NOISE[:, 0] > 0),
        np.clip(NOISE[:, 0], -1, 1),
        np.maximum(NOISE[:, 0], 0) ** 3,
        np.minimum(np.round(90 + 5 * NOISE[:, 0]), 99),
        np.random.default_rng(0).poisson(0.2, 600),
    ],
    ids=["switched", "saturated", "rain", "humidity", "counts"],
)
def test_repeated_values_are_not_all_codes(tmp_path, signal):
    assert read(tmp_path, "a,b", signal, NOISE[:, 1])[1] == ""


def dated(pattern):
    start = datetime.datetime(2024, 1, 1, 11)
    return lambda k: format(start + datetime.timedelta(hours=int(k)), pattern)


@pytest.mark.parametrize("picked", [None, [-1]])
@pytest.mark.parametrize(
    ("heading", "cell", "period"),
    [
        ("time", lambda k: k / 4, 0.25),
        ("", lambda k: k / 4, 0.25),
        ("time", lambda k: 1000 - k, 1),
        ("when", dated("%Y-%m-%dT%H:%M:%SZ"), 3600),
        ("when", dated("%d.%m.%Y %H:%M"), 3600),
        ("when", dated("%m/%d/%y %I:%M:%S %p"), 3600),
        ("when", dated("%d-%b-%Y %H:%M:%S"), 3600),
        ("day,hour", dated("%Y-%m-%d,%H:%M"), 3600),
    ],
)
def test_gaps_anywhere_in_the_log(tmp_path, heading, cell, period, picked):
    ticks = np.arange(600)
    picked = picked and [heading.count(",") + 1]
    heading = heading and f"{heading},u"
    log, _ = read(tmp_path, heading, map(cell, ticks), NOISE[:, 0], picked=picked)
    assert (log.period, log.gaps) == (period, ())
    ticks[250:] += 1
    ticks[400:] -= 7
    ticks[599:] += 48
    log, _ = read(tmp_path, heading, map(cell, ticks), NOISE[:, 0], picked=picked)
    assert (log.samples.shape, log.period, log.gaps) == ((600, 1), period, (250, 400, 599))


@pytest.mark.parametrize(
    "times",
    [
        TIMES + np.random.default_rng(0).uniform(-0.07, 0.07, 600),
        TIMES + 0.18 * (np.arange(600) % 97 == 50),
        np.floor(TIMES),
        [
            f"2024-03-31T{k // 60 + (k >= 120):02}:{k % 60:02}+0{1 + (k >= 120)}:00"
            for k in range(600)
        ],
    ],
    ids=["jitter", "late stamps", "coarse", "summer time"],
)
def test_what_is_no_gap(tmp_path, times):
    assert read(tmp_path, "time,u", times, NOISE[:, 0])[0].gaps == ()


def test_the_first_gap_is_named(tmp_path):
    read(tmp_path, "time,u", TIMES + (TIMES >= 100), NOISE[:, 0])
    with pytest.warns(jd.Notice, match=r"before row 402 \(sample 400.*Resample"):
        jd.load_samples(tmp_path / "log.csv", ["u"])


@pytest.mark.parametrize("write", [scipy.io.savemat, write_v73], ids=["v7", "v7.3"])
@pytest.mark.parametrize(
    ("variables", "period"),
    [
        ({"log": NOISE, "note": "rig 4", "rate": 4.0}, None),
        ({"log": NOISE.T.reshape(2, 1, 600), "tout": TIMES}, 0.25),
        ({"log": NOISE.T.reshape(1, 2, 600)}, None),
        ({"out": {"time": TIMES, "signals": {"values": NOISE, "dimensions": 2.0}}}, 0.25),
    ],
)
def test_logs_among_other_variables(tmp_path, write, variables, period):
    write(tmp_path / "log.mat", variables)
    log = read_log(tmp_path / "log.mat", None, None)
    assert (log.samples.tolist(), log.period) == (NOISE.tolist(), period)


def test_choosing_among_arrays(tmp_path):
    np.savez(tmp_path / "log.npz", first=NOISE, second=-NOISE, cube=np.ones((2, 2, 9)))
    with pytest.raises(jd.InputError, match=r"first, second.*sheet="):
        jd.load_samples(tmp_path / "log.npz")
    np.testing.assert_array_equal(jd.load_samples(tmp_path / "log.npz", sheet="second"), -NOISE)
    with pytest.raises(jd.InputError, match="one row for each time step"):
        jd.load_samples(tmp_path / "log.npz", sheet="cube")


@needs_data
@pytest.mark.parametrize(
    ("name", "shape", "period", "gaps"),
    [
        ("steamgen", (9600, 8), 3, 0),
        ("imu", (13_514, 9), 0.01008, 10),
        ("wind", (8760, 2), 3600, 0),
        ("waves", (8772, 2), 3600, 11),
    ],
)
def test_public_logs(name, shape, period, gaps):
    with pytest.warns(jd.Notice, match="column 1.* is taken as time"):
        log = read_log(DATA / "logs" / f"{name}.csv", None, None)
    assert (log.samples.shape, len(log.gaps)) == (shape, gaps)
    assert log.period == pytest.approx(period, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        '"left\n(N)","right\n(N)",remark\n1.5,2,ok\n-3,4.5,"loose,\n7,8\n""bolt"""\n0,1,ok\n',
        'left,right,pipe\n1.5,2,big 3"\n-3,4.5,big 4"\n0,1,none\n',
        "left,right\n\x1b[32m1.5\x1b[0m,2\n-3,4.5\n0,1\n",
    ],
    ids=["line breaks", "inches", "colours"],
)
def test_awkward_text_in_cells(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    assert jd.load_samples(tmp_path / "log.csv", [0, 1]).tolist() == [[1.5, 2], [-3, 4.5], [0, 1]]


def test_minus_one_is_a_code_for_a_positive_quantity(tmp_path):
    heights = np.random.default_rng(0).uniform(0.5, 2.5, 200)
    heights[::10] = -1
    np.savetxt(tmp_path / "log.csv", heights)
    with pytest.warns(jd.Notice, match="exactly -1 in 20 of 200"):
        jd.load_samples(tmp_path / "log.csv")


@pytest.mark.parametrize("title", ["## 2024-05-01", "#### 2024 ####"])
def test_a_banner_may_begin_with_a_number(tmp_path, title):
    (tmp_path / "log.csv").write_text(f"#-----#\n{title}\n#-----#\nleft,right\n1.5,2\n-3,4\n")
    assert jd.load_samples(tmp_path / "log.csv").tolist() == [[1.5, 2], [-3, 4]]


def test_a_temperature_called_t_is_not_taken_for_the_time(tmp_path):
    temperature, pressure = np.random.default_rng(0).standard_normal((2, 50, 1))
    scipy.io.savemat(tmp_path / "log.mat", {"T": temperature, "p": pressure})
    with pytest.raises(jd.InputError, match="holds T, p"):
        jd.load_samples(tmp_path / "log.mat")
    scipy.io.savemat(tmp_path / "log.mat", {"T": np.arange(50) / 10, "p": pressure})
    np.testing.assert_array_equal(jd.load_samples(tmp_path / "log.mat"), pressure)


def test_time_as_the_first_row_and_a_clock_for_each_channel(tmp_path):
    time, (a, b) = np.arange(50) / 10, np.random.default_rng(0).standard_normal((2, 50))
    scipy.io.savemat(tmp_path / "log.mat", {"ans": [time, a, b]})
    table = np.c_[time, a, time + 0.01, b]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="t1,a,t2,b", comments="")
    for name in ("log.mat", "log.csv"):
        with pytest.warns(jd.Notice, match="is taken as time"):
            np.testing.assert_array_equal(jd.load_samples(tmp_path / name), np.c_[a, b])


@pytest.mark.parametrize("missing", ["#NV", "#N/D", "#I/T", "#Н/Д"])
def test_a_missing_value_in_another_language_is_no_comment(tmp_path, missing):
    (tmp_path / "log.csv").write_text(f"a;b\n0,5;1,5\n{missing};2,5\n0,25;3,5\n0,75;1,5\n", "utf-8")
    with pytest.raises(jd.InputError, match="row 3, column 1"):
        jd.load_samples(tmp_path / "log.csv")


def test_the_number_of_inputs_tells_a_diagonal_from_a_decimal_comma(tmp_path):
    (path := tmp_path / "Q.csv").write_text("1,2\n")
    assert read_covariance(str(path), size=2).tolist() == [[1, 0], [0, 2]]
    assert read_covariance(str(path), size=1).tolist() == [[1.2]]


@pytest.mark.parametrize("count", [30, 2500], ids=["short", "long"])
@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("time,force,torque", "{},{},"),
        ("time,force,torque,power", "{},{},,"),
        ("time,force,torque\ns,N,", "{},{},"),
        ("# time,force,torque", "{},{}"),
        ("time,torque,force", "{},,{}"),
        ("Samples\t30\t30\nDelta_X\t0.25\t0.25\nX_Value\ttime\tforce\tComment", "\t{}\t{}"),
    ],
)
def test_a_column_may_be_empty(tmp_path, heading, line, count):
    force = np.resize(NOISE[:, 0], count)
    lines = [line.format(k / 4, value) for k, value in enumerate(force)]
    log, notices = read(tmp_path, heading, lines, picked=["force"])
    assert (log.samples[:, 0].tolist(), log.period, notices) == (force.tolist(), 0.25, "")
    log, notices = read(tmp_path, heading, lines)
    assert (log.samples.shape, "'Samples'" in notices) == ((count, 1), False)
    with pytest.raises(jd.InputError, match="is empty"):
        read(tmp_path, heading, lines, picked=["torque" if "torque" in heading else "Comment"])


@pytest.mark.parametrize(
    ("preamble", "delimiter", "notice"),
    [
        ("Site\n40.1 10.2 300 m version 1", " ", ""),
        ("Site\n40.1 10.2 300 m above sea version 1", " ", ""),
        ("LOCATION,Town,725300,41.98\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31", ",", ""),
        ("Site\n40.1,10.2\n300\na,b,c,d,e,f,g,h", ",", ""),
        ("Site\n40.1 10.2 300", " ", "row 2 has too few cells"),
    ],
)
def test_numbers_in_the_preamble(tmp_path, preamble, delimiter, notice):
    values = NOISE.reshape(-1, 8)
    log, notices = read(tmp_path, preamble, [delimiter.join(map(str, row)) for row in values])
    np.testing.assert_array_equal(log.samples, values)
    assert notice in notices if notice else not notices


@pytest.mark.parametrize("first", ["1.5,2.5", "1.5,bad,bad", "1.5,bad"])
def test_a_faulty_row_below_the_names_is_not_preamble(tmp_path, first):
    with pytest.raises(jd.InputError, match="row 2, column"):
        read(tmp_path, f"a,b,c\n{first}", *NOISE.reshape(3, -1))


def wrapped(values, field="{:15.7E}"):
    return ["".join(map(field.format, values[k : k + 5])) for k in range(0, len(values), 5)]


@pytest.mark.parametrize("field", ["{:15.7E}", "{:+.3f}"], ids=["spaced", "touching"])
@pytest.mark.parametrize(
    ("counts", "count"),
    [("NPTS= {}, DT= .01 SEC", 500), ("NPTS={}, DT=  .0100 SEC,", 12003), ("{} .01 NPTS, DT", 7)],
)
def test_one_signal_wrapped_over_rows(tmp_path, counts, count, field):
    signal = np.resize(NOISE, count)
    header = f"RECORD\nValley, 10/15/79, 230\nIN G. FILTER POINTS: 2 HZ\n{counts.format(count)}"
    log, notices = read(tmp_path, header, wrapped(signal, field))
    assert (log.samples.tolist(), log.period, notices) == (signal[:, None].tolist(), 0.01, "")
    with pytest.raises(jd.InputError, match="its header calls for"):
        read(tmp_path, header, wrapped(signal[:-1], field))


def test_a_count_in_the_header_tells_a_wrapped_signal_from_a_table(tmp_path):
    log, notices = read(tmp_path, "600 points", wrapped(NOISE[:, 0]))
    assert (log.samples.shape, "one signal" in notices) == ((600, 1), True)
    for header in ("NPTS= 120", "120 points", "600 values\na b c d e"):
        assert read(tmp_path, header, wrapped(NOISE[:, 0]))[0].samples.shape == (120, 5)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("picked", [False, True])
@pytest.mark.parametrize(
    ("heading", "pattern"),
    [
        ("year,month,day,hour,minute,u", "%Y,%m,%d,%H,%M"),
        ("#YY,MM,DD,hh,mm,u", "%y,%m,%d,%H,%M"),
        ("day,month,year,hour,u", "%d,%m,%Y,%H"),
        ("Jahr,Monat,Tag,Stunde,u", "%Y,%m,%d,%H"),
        ("", "%Y,%m,%d,%H,%M"),
        ("", "%Y,%j,%m,%d,%H"),
        ("when,u", "%Y-%m-%d %H:%M"),
    ],
)
def test_dates_in_columns_and_time_that_runs_backwards(tmp_path, heading, pattern, picked, order):
    times, signal = map(dated(pattern), range(600)[::order]), np.round(9 + 2 * NOISE[:, 0])
    log, notices = read(
        tmp_path, heading, times, signal, picked=[pattern.count(",") + 1] if picked else None
    )
    assert (log.samples[:, 0].tolist(), log.samples.shape[1]) == (signal.tolist(), 1)
    assert (log.period, log.gaps, "runs backwards" in notices) == (3600, (), order < 0)


def test_dates_are_not_numbers_that_touch(tmp_path):
    days = [f"2024-01-0{day} 0.{day}" for day in (1, 2, 3)]
    assert read(tmp_path, "Samples: 12\nday u", days)[0].samples.tolist() == [[0.1], [0.2], [0.3]]


def test_whole_numbers_are_not_all_dates(tmp_path):
    counts = np.random.default_rng(0).integers([1990, 1, 1], [2010, 9, 9], (600, 3))
    log, notices = read(tmp_path, "", *counts.T)
    assert (log.samples.tolist(), notices) == (counts.tolist(), "")
