"""Text files as people, spreadsheets, loggers and historians save them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from flowsheet import FlowsheetWarning, ModelError, read_data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "log.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.replace("¶", "\n").encode(encoding))
        return read_data(path, **options)

    return read


def notes(data):
    return " ".join(data.notes)


# Each holds T = 20.5, 21.25 and 22 °C, and Q = 1.5, 0 and 2 kW, at 0, 60 and 120 s.
HEAD, ROWS = "time,T (°C),Q (kW)¶", "0,20.5,1.5¶60,21.25,0¶120,22,2¶"
SAME = {
    "clean": HEAD + ROWS,
    "windows": "\ufeff" + (HEAD + ROWS).replace("¶", "\r\n") + "\x1a",
    "old mac": (HEAD + ROWS).replace("¶", "\r"),
    "csv module on windows": (HEAD + ROWS).replace("¶", "\r\r\n"),
    "german": "sep=;¶Zeit [Min];T [Grad C];Q [KW]¶0;20,5;1,5¶1;21,25;0¶2;22;2¶;;¶",
    "quoted commas": HEAD + '0,"20,5","1,5"¶60,"21,25",0¶120,22,2',
    "thousands": 'time,T (°C),Q (W)¶0,20.5,"1,500"¶60,21.25,0¶120,22,"2,000"',
    "thousands points": "time;T (°C);Q (W)¶0;20,5;1.500¶60;21,25;0¶120;22;2.000",
    "thousands spaces": "temps\tT (°C)\tQ (W)¶0\t20,5\t1\u202f500,0¶60\t21,25\t0¶120\t22\t2 000",
    "titles": "Step test, rig 2¶Operator,Ann¶Rate,60¶Date,2026-01-05¶¶" + HEAD + ROWS,
    "settings": "Kp,Ti,Td¶2.0,10,0¶¶" + HEAD + ROWS,
    "title with no gap": "Plant A, run 3, Monday¶" + HEAD + ROWS,
    "row of measures": "t,T,Q¶min,degC,kW¶¶0,20.5,1.5¶1,21.25,0¶2,22,2",
    "bracketed measures": "Time,T,Q¶,[°C],[kW]¶" + ROWS,
    "groups": ",Rig,¶time,T / °C,Q in kW¶" + ROWS,
    "descriptions": "Time,T,Q¶,Tank temperature,Heater duty¶,DEG C,KW¶" + ROWS,
    "labelled head": "Tag,T,Q¶Description,Tank,Heater¶Units,°C,kW¶Timestamp,Value,Value¶" + ROWS,
    "two lines in a cell": '"time¶(s)","T¶(°C)","Q¶(kW)"¶' + ROWS,
    "measures in cells": "time,T,Q¶0 s,20.5 °C,1.5 kW¶1 min,21.25°C,0 W¶2 min,22 °C,2 kW",
    "remarks": HEAD
    + '0,20.5,1.5¶¶"valve stuck, freed¶60,21.25,0¶# 90,1,1¶120,22,2¶Total,63.75,3.5',
    "headings again": HEAD + "0,20.5,1.5¶" + HEAD + "60,21.25,0¶120,22,2",
    "row twice": HEAD + "0,20.5,1.5¶" + ROWS,
    "cut off": HEAD + ROWS + "180,2",
    "newest first": HEAD + "120,22,2¶60,21.25,0¶0,20.5,1.5",
    "time last": "Q (kW),T (°C),Time (s),¶1.5,20.5,0,¶0,21.25,60,¶2,22,120,",
    "pandas": "," + HEAD + "0,0,20.5,1.5¶1,60,21.25,0¶2,120,22,2",
    "r": '"time" "T (°C)" "Q (kW)"¶"1" 0 20.5 1.5¶"2" 60 21.25 0¶"3" 120 22 2',
    "numpy": "# time (s) T (°C) Q (kW)¶0e0 2.05e+01 1.5¶6e1 2.125D+01 0¶1.2e2 22 2",
    "aligned": "Run time    T (°C)   Q (kW)¶   0    20,5   1,5¶  60   21,25     0¶ 120   22   2",
    "pipes": "| time | T (°C) | Q (kW) |¶|--|--|--|¶|0|20.5|1.5|¶|60|21.25|0|¶|120|22|2|",
    "never split": "".join(f'"{line}"¶' for line in (HEAD + ROWS).split("¶")[:-1]),
    "date and time": "Datum;Uhrzeit;T (°C);Q (kW)¶31.01.26;23:59;20,5;1,5¶01.02.26;00:00;21,25;0¶"
    ";00:01;22;2",
    "numbered days": "Day,Time,T (°C),Q (kW)¶1,23:59,20.5,1.5¶2,0:00,21.25,0¶,0:01,22,2",
    "packed dates": "Date,Time,T (°C),Q (kW)¶20260131,23:59,20.5,1.5¶20260201,0:00,21.25,0¶"
    "20260201,0:01,22,2",
    "padded with tabs": "time\t\tT (°C)\tQ (kW)¶0\t20.5\t1.5¶60\t21.25\t\t0¶120\t22\t2",
    "midnight": HEAD + "11:59:00 PM,20.5,1.5¶12:00:00 AM,21.25,0¶12:01:00 AM,22,2",
    "calendar": "Year,Month,Day,Hour,Minute,T (°C),Q (kW)¶2025,12,31,23,59,20.5,1.5¶"
    "2026,1,1,0,0,21.25,0¶2026,1,1,0,1,22,2",
    "serials": HEAD + "46027.5,20.5,1.5¶46027.5006944444,21.25,0¶46027.5013888889,22,2",
    "clock change": HEAD + "2026-10-25T02:59+02:00,20.5,1.5¶2026-10-25T02:00+01:00,21.25,0¶"
    "2026-10-25 02:01:00 CET,22,2",
    "spaced stamps": "Date Time T(°C) Q(kW)¶2026-01-05 10:00:00 20.5 1.5¶"
    "2026-01-05 10:01:00 21.25 0¶2026-01-05 10:02:00 22 2",
    "spaced stamp": "Time T(°C) Q(kW)¶2026-01-05 10:00:00 20.5 1.5¶"
    "2026-01-05 10:01:00 21.25 0¶2026-01-05 10:02:00 22 2",
    "campbell": '"TOA5","rig","CR1000","12","Std.32","CPU:a.CR1"¶"TIMESTAMP","RECORD","T","Q"¶'
    '"TS","RN","Deg C","kW"¶"","","Avg","Smp"¶"2026-01-05 23:59:00",0,20.5,1.5¶'
    '"2026-01-05 24:00:00",1,21.25,0¶"2026-01-06 00:01:00",2,22,2¶',
    "hobo": '"Plot Title: rig"¶"#","Date Time, GMT-05:00","T, °F (LGR S/N: 1, SEN S/N: 1)",'
    '"Q, kW (LGR S/N: 1)","Stopped (LGR S/N: 1)"¶1,01/05/26 12:59:00 PM,68.9,1.5,¶'
    "2,01/05/26 01:00:00 PM,70.25,0,¶3,01/05/26 01:01:00 PM,71.6,2,Logged¶",
    "labview": "LabVIEW Measurement\t¶Decimal_Separator\t,¶X_Columns\tNo¶***End_of_Header***¶¶"
    "Samples\t3\t3¶Y_Unit_Label\tDeg C\tkW¶X0\t0,0\t0,0¶Delta_X\t60,000\t60,000¶"
    "***End_of_Header***¶X_Value\tT\tQ\tComment¶\t20,500\t1,500¶\t21,250\t0,000¶\t22,000\t2,000¶",
    "arduino": "Starting…¶millis,T (°C),Q (kW)¶0,20.5,1.5¶60000,21.25,0¶120000,22,2¶",
    "serial monitor": "10:00:00.000 -> T (°C),Q (kW)¶10:00:00.100 -> 20.5,1.5¶"
    "10:01:00.100 -> 21.25,0¶10:02:00.100 -> 22,2¶",
    "labelled": "Ready¶10:00:00.5 -> T: 20.5 C, Q: 1.5 kW¶10:01:00.5 -> T: 21.25 C, Q: 0 kW¶"
    "10:02:00.5 -> T: 22 C, Q: 2 kW¶",
    "long": "Tag,Timestamp,Value,Units,Status¶T,05-Jan-26 10:00:00,20.5,degC,Good¶"
    "T,05-Jan-26 10:01:00,21.25,degC,Good¶T,05-Jan-26 10:02:00,22,degC,Good¶"
    "Q,05-Jan-26 10:00:00,1.5,kW,Good¶Q,05-Jan-26 10:01:00,0,kW,Good¶"
    "Q,05-Jan-26 10:02:00,2,kW,Good",
    "long by time": "0;T (°C);20,5¶0;Q (kW);1,5¶60;T (°C);21,25¶60;Q (kW);0¶"
    "120;T (°C);22¶120;Q (kW);2",
    "ip.21": "NAME\tIP_TREND_TIME\tIP_TREND_VALUE¶T (°C)\t05-JAN-26 10:02:00.0\t22¶"
    "T (°C)\t05-JAN-26 10:01:00.0\t21.25¶T (°C)\t05-JAN-26 10:00:00.0\t20.5¶"
    "Q (kW)\t05-JAN-26 10:02:00.0\t2¶Q (kW)\t05-JAN-26 10:01:00.0\t0¶"
    "Q (kW)\t05-JAN-26 10:00:00.0\t1.5",
    "html": "<html><table><tr><th>time<th>T (&deg;C)<th>Q<br>(kW)<tr><td>0<td>20.5<td>1.5"
    "<tr><td>60<td><b>21.25</b><td>0<tr><td>120<td>22<td>2</table>",
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_as_a_clean_one(read, name):
    for data in read(SAME[name]), read(SAME[name], columns={"T": "T", "Q": "Q"}):
        assert_allclose(data.t, [0, 60, 120])
        assert_allclose(data["T"], [293.65, 294.4, 295.15])
        assert_allclose(data["Q"], [1500, 0, 2000])


def test_a_clean_file_has_no_notes_and_each_skipped_row_has_one(read):
    data = read(SAME["clean"])
    assert (data.keys(), data.notes) == (("T", "Q"), ())
    assert_array_equal(data["T (°C)"], data["T"])
    told = notes(read(SAME["remarks"]))
    for part in "row 3, with nothing", "row 4, with no time: 'valve stuck", "rows 6 and 8":
        assert part in told
    assert "rows 1 to 4, above the table" in notes(read(SAME["titles"]))
    assert "row 5, which is cut off" in notes(read(SAME["cut off"]))


@pytest.mark.parametrize(
    ("encoding", "time", "heading"),
    [
        *((name, "time", "Kühler (°C)") for name in ("cp1252", "cp850", "mac_roman", "utf-32")),
        *((name, "time", "Kühler (°C)") for name in ("utf-16", "utf-16-le", "utf-16-be")),
        ("cp1250", "Čas", "Teplota nádrže (°C)"),
        ("cp1251", "Время", "Температура (°С)"),
        ("cp932", "時間", "温度(℃)"),
        ("gbk", "时间", "温度（℃）"),
        ("big5", "時間", "溫度(℃)"),
        ("cp949", "시간", "온도(℃)"),
    ],
)
def test_encodings(read, encoding, time, heading):
    text = f"{time};{heading}¶0;20¶5;30¶"
    assert_allclose(read(text, encoding, columns={"T": heading})["T"], [293.15, 303.15])
    assert_allclose(read(text, encoding).to_pandas().reset_index().T, [[0, 5], [293.15, 303.15]])


@pytest.mark.parametrize(
    ("heading", "si"),
    [
        *((text, 275.15) for text in ("T [C]", "temp_c", "T_degC", "T °C", "T (Â°C)", "T (?C)")),
        *((text, 2 / 3600) for text in ("F (M3/H)", "F [KG/HR]", "flow_m3h", "F, m³/h")),
        *(
            ("p (barg)", 301325),
            ("p_bar", 2e5),
            ("V (Liters)", 2e-3),
            ("p/bar", 2e5),
            ("T (deg. C)", 275.15),
            ("x [wt%]", 0.02),
            ("Level (in)", 0.0508),
            ("Valve %", 0.02),
        ),
        *(("r1.c[A] (mol/L)", 2000), ("T (top) [K]", 2), ("P (MW)", 2e6), ("P (mW)", 2e-3)),
        *((text, 2) for text in ("r1.c[C]", "r1.c[h]", "T (PV)", "T (R1)", "F_in", "T_C", "T_h")),
        *((text, 2) for text in ("x (pH)", "x [-]", "x_bar", "tank.p_bar", "Conc (C)", "T (min)")),
        *((text, 2) for text in ("T (in)", "Pump A", "Zone C", "der(h)", "A/B", "FIC101/PV")),
    ],
)
def test_a_measure_in_a_heading_and_what_only_looks_like_one(read, heading, si):
    assert read(f"time;{heading}¶0;2¶1;2")[heading][0] == pytest.approx(si)


FORMS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S,%f"),
    *("%d/%m/%y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%b %d, %Y %I:%M:%S %p"),
    *("%a %b %d %H:%M:%S %Y", "%A, %d %B %Y %H:%M:%S", "%Y%m%d_%H%M%S", "%Y%m%d%H%M%S"),
    *("%Y年%m月%d日 %H:%M:%S", "%d.%m.%Y %H.%M.%S", "%H:%M:%S %d/%m/%Y", "%d%b%Y:%H:%M:%S"),
    *("%d%b%y:%H:%M:%S", "%d/%b/%Y:%H:%M:%S +0100"),
]


def stamped(moment, form):
    """Field by field, since `strftime` on Windows takes only its code page's characters."""
    return re.sub("%.", lambda field: moment.strftime(field[0]), form)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=6)
@given(
    start=st.datetimes(datetime(1995, 1, 1), datetime(2060, 1, 1)),
    steps=st.lists(st.integers(1, 200_000), min_size=1, max_size=4),
    values=st.lists(st.floats(-900, 1e30), min_size=5, max_size=5),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", ",,"]),
)
def test_what_is_written_is_read(read, start, steps, values, form, marks):
    times = np.cumsum([0, *steps]).tolist()
    separator, decimal = marks
    rows = [
        (stamped(start + timedelta(seconds=t), form), repr(x).replace(".", decimal))
        for t, x in zip(times, values, strict=False)
    ]
    lines = [separator.join(f'"{c}"' if separator in c else c for c in row) for row in rows]
    text = "¶".join([f"Time{separator}x", *lines])
    data = read(text, dayfirst=not form.startswith("%m"), decimal=decimal)
    assert data.t.tolist() == times
    assert data["x"].tolist() == values[: len(times)]


@pytest.mark.parametrize(
    ("first", "second", "options", "seconds"),
    [
        ("01/02/2026", "02/02/2026", {"dayfirst": True}, 86400),
        ("01/02/2026", "02/02/2026", {"dayfirst": False}, 31 * 86400),
        ("12/02/26 23:00", "13/02/26 0:00", {}, 3600),
        ("01/02/26 10:00", "01/02/26 10:01", {}, 60),
        ("26/01/05 23:00", "26/01/06 00:00", {}, 3600),
        ("31. Mär 2026", "1 avril 2026", {}, 86400),
        ("0 days 23:59:59.5", "1 days 00:00:01", {}, 1.5),
        ("23:00:00", "25:00:00", {}, 7200),
        ("59:59.5", "00:00.5", {}, 1),
        ("10:00", "10:30", {}, 1800),
        ("10:00", "10:30", {"time": ("Time", "min")}, 30),
        ("1767225600000", "1767225600500", {}, 0.5),
        ("2026-01-05 10:00:00:250", "2026-01-05 10:00:00:750", {}, 0.5),
    ],
)
def test_times(read, first, second, options, seconds):
    assert np.diff(read(f"Time;x¶{first};1¶{second};2", **options).t) == [seconds]


def test_words_are_gaps(read):
    data = read("t,x,pump¶0,Bad,On¶1,-1.5,Off¶2,I/O Timeout,¶3,,On¶4,-9999,On¶5,(2),On¶6,inf,On¶")
    assert_array_equal(data["x"], [nan, -1.5, nan, nan, nan, -2, nan])
    assert_array_equal(data["pump"], [1, 0, nan, 1, 1, 1, 1])
    assert "`x` has 5 gaps, in rows 2, 4 to 6 and 8, for `Bad`, `I/O Timeout`" in notes(data)


def test_no_headings_lose_no_row(read):
    data = read("0,Bad,5¶0.5,2,6¶1,3,7", columns={"x": 1, "y": (2, "L")}, time=(0, "h"))
    assert_allclose(
        [data.t, data["x"], data["y"]], [[0, 1800, 3600], [nan, 2, 3], [5e-3, 6e-3, 7e-3]]
    )


@pytest.mark.parametrize(
    ("text", "t", "columns"),
    [
        ("Dauer;x¶0;1¶10;2", [0, 10], {"Dauer": [0, 10], "x": [1, 2]}),
        (",0,1¶0,0.0,1.5¶1,0.5,2.5", [0, 0.5], {"1": [1.5, 2.5]}),
        ("t x y¶0 1 5¶2 I/O Timeout 6", [0, 2], {"x": [1, nan], "y": [5, 6]}),
        ("Time,Name,x¶0,Bob,1¶2,Bob,2¶3,Ann,3", [0, 2, 3], {"x": [1, 2, 3]}),
        ("t,A,,B,¶,x,y,x,y¶5,1,2,3,4", [5], {"A x": [1], "A y": [2], "B x": [3], "B y": [4]}),
        ("t,x¶0,1¶2,3¶¶Tag,Min,Max¶x,1,3", [0, 2], {"x": [1, 3]}),
        ("X_Value\tx\tX_Value\tAcceleration (g)¶0\t1\t0\t2", [0], {"Acceleration (g)": [2]}),
        ("t,x¶0,1¶Date,tomorrow¶2,3", [0, 2], {"x": [1, 3]}),
    ],
)
def test_tables_that_look_like_others(read, text, t, columns):
    data = read(text)
    assert data.t.tolist() == t
    np.testing.assert_equal({name: data[name] for name in columns}, columns)


def test_steady_rows_have_no_time(read):
    data = read("T (K),k¶300,1¶310,2¶320,4¶Mean,2.3")
    assert (data.keys(), data["T"].tolist()) == (("T", "k"), [300, 310, 320])
    with pytest.raises(ModelError, match="time="):
        data.signal("k")
    assert read("time,k¶5,1¶5,2", time=False)["k"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "Time,A-1,Time,B-2¶0,1,5,7¶10,2,10,8¶20,3,,",
        "A-1,,B-2,¶10:00:00,1,10:00:05,7¶10:00:10,2,10:00:10,8¶10:00:20,3,,",
        "A-1 Time;A-1;B-2 Time;B-2¶10:00:00;1;10:00:05;7¶10:00:10;2;10:00:10;8¶10:00:20;3;;",
        "Tag,Time,Value,Quality¶A-1,0,1,192¶B-2,5,7,192¶A-1,5,0,0¶A-1,10,2,192¶B-2,10,8,192¶"
        "A-1,20,3,192¶B-2,20,Shutdown,0",
    ],
)
def test_each_reading_keeps_its_own_times(read, text):
    data = read(text)
    assert data.keys() == ("A-1", "B-2")
    assert_array_equal(data.t, [0, 5, 10, 20])
    assert_array_equal([data["A-1"], data["B-2"]], [[1, nan, 2, 3], [nan, 7, 8, nan]])


def test_what_may_mislead_is_warned_of(read):
    with pytest.warns(FlowsheetWarning, match="skips an hour at '2026-03-29 03:00' in row 4"):
        read("Time,x¶2026-03-29 01:40,1¶2026-03-29 01:50,1¶2026-03-29 03:00,1¶2026-03-29 03:10,1")
    with pytest.warns(FlowsheetWarning, match="rows 6 to 7: a second table"):
        assert read("time,x,y¶0,1,5¶1,2,6¶2,3,7¶¶time,y,x¶3,8,4")["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Time,x¶01/02/2026,1¶02/02/2026,2", {}, "'01/02/2026' in row 2 .* `dayfirst=True`"),
        ("Time,x¶13/02/2026,1¶02/14/2026,2", {}, "'02/14/2026' in row 3 .* no date"),
        ("Time,x¶13/02/2026,1", {"dayfirst": False}, "no date with `dayfirst=False`"),
        ('t,x¶0,"1,234"¶1,"2,345"', {}, "'1,234' in row 2 of `x` .* `decimal=','`"),
        ("t;x¶0;998¶1;1.002", {}, "'1.002' in row 3 .* `decimal="),
        ("t;x¶0;1.5", {"decimal": ","}, "'1.5' in row 2 .* does not fit"),
        ("t,x,y¶0,999.5,1¶1,1,000.5,1¶2,998,1", {}, "Row 3 has 4 cells"),
        ("t,x¶0,20,5¶1,21,5", {}, "Row 2 has 3 cells"),
        (
            "Time,x¶2026-10-25 02:30,1¶2026-10-25 02:50,1¶2026-10-25 02:10,2",
            {},
            "backwards.* row 4",
        ),
        ("t,x¶0,1¶1,2¶1,3¶2,4", {}, "repeats: '1' in row 4"),
        ("0,1¶1,2¶1,3¶2,4", {}, "repeats: '1' in row 3"),
        ("Tag,Time,Value¶A,0,1¶B,0,1¶A,0,2", {}, "time of `A` repeats: '0' in row 4"),
        ("Time,x¶46000.25,1¶46000.5,2", {}, "seconds, or a spreadsheet's date"),
        ("Time (ticks),x¶0,1¶1,2", {}, "'ticks' .* not understood"),
        ("t,TI-101 (°C),FI-7¶0,1,2", {"columns": {"T": "TI-110"}}, r"mean `TI-101 \(°C\)`"),
        ("t,x,x¶0,1,2", {"columns": {"y": "x"}}, "names the columns `1` and `2`"),
        ("0,1¶1,2", {"columns": {"y": 2}}, "from 0 to 1"),
        ("t,F (Nm3/h)¶0,1", {"columns": {"F": "F"}}, "'Nm3/h' .* several meanings"),
        ("t,x¶0,1 kW¶1,2 kg", {}, "does not fit"),
        ("t,x,y¶0,Bad,1", {"columns": {"x": "x"}}, "`x` has no numbers"),
        ("t,x¶0,1", {"columns": ["x"]}, "`columns` maps"),
        ("t,x¶0,1", {"columns": {"x": ("x", "degG")}}, "`x` cannot be in 'degG'"),
        ("t,x¶0,1", {"time": ("t", "kg")}, "cannot be in 'kg'"),
        ("t,x¶0,1", {"sheet": "Run"}, "no sheet"),
        ("t,x¶", {}, "log.csv: It has no rows"),
        ("", {}, "no rows"),
        ("\x01\x02\x03" * 9, {}, "neither text nor a workbook"),
    ],
)
def test_refusals(read, text, options, words):
    with pytest.raises(ModelError, match=words):
        read(text, **options)
