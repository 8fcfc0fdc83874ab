"""Workbooks, packed files, DataFrames, and files that are too large."""

import gzip
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl import Workbook

import flowsheet
from examples import cstr
from flowsheet import ModelError, read_data
from flowsheet.fitting.reading import sources


def workbook(path, sheets, change=lambda sheet: None):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(sheet)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize(
    "times",
    [
        [
            datetime(2026, 1, 31, 23, 59),
            datetime(2026, 2, 1),
            datetime(2026, 2, 1, 0, 1, 0, 500000),
        ],
        [time(23, 59), time(0), time(0, 1, 0, 500000)],
        [timedelta(hours=30, seconds=seconds) for seconds in (0, 60, 120.5)],
    ],
)
def test_a_workbook_with_a_title_and_percentages(tmp_path, times):
    def as_percentages(sheet):
        for row in 5, 6, 7:
            sheet.cell(row, 4).number_format = "0.0%"

    body = zip([None] * 3, times, [20, "21,5", "#N/A"], [0.5, 0.25, 1], strict=True)
    rows = [[], [None, "Step test"], [None, "Time", "T", "Valve (%)"], [None, None, "°C"], *body]
    path = workbook(tmp_path, {"Notes": [["Rig", 2]], "Log": rows}, as_percentages)
    data = read_data(path)
    assert_allclose(data.t, [0, 60, 120.5])
    assert_allclose([data["T"], data["Valve"]], [[293.15, 294.65, np.nan], [0.5, 0.25, 1]])
    assert "`T` has a gap, in row 7." in data.notes
    flowsheet.save(tmp_path / "saved", data)
    assert_array_equal(flowsheet.load(tmp_path / "saved")["Valve (%)"], data["Valve"])


def test_the_choice_of_a_sheet(tmp_path):
    sheets = {"A": [["t", "x"], [0, 1], [1, 2]], "B": [["t", "y"], [0, 3], [1, 4]]}
    path = workbook(tmp_path, sheets)
    with pytest.raises(ModelError, match=r"`A` and `B` .* `sheet=`"):
        read_data(path)
    with pytest.raises(ModelError, match="Did you mean `B`"):
        read_data(path, sheet="b")
    for options in {"sheet": "B"}, {"sheet": 2}, {"columns": {"y": "y"}}:
        assert read_data(path, **options)["y"].tolist() == [3, 4]


def test_a_file_is_known_by_its_contents(tmp_path):
    text, path = b"t\tx\n0\t1\n1\t2\n", tmp_path / "log.xls"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("log.txt", text)
    for contents in path.read_bytes(), text, gzip.compress(text):
        path.write_bytes(contents)
        assert read_data(path)["x"].tolist() == [1, 2]
    for whole in gzip.compress(text), workbook(tmp_path, {"A": [[0, 1]]}).read_bytes():
        path.write_bytes(whole[:-30])
        with pytest.raises(ModelError, match="damaged or cut off"):
            read_data(path)
    with pytest.raises(FileNotFoundError, match=r"Did you mean `log\.xls`"):
        read_data(tmp_path / "log.xlsx")


def test_what_is_too_large_is_refused(tmp_path, monkeypatch):
    far = workbook(tmp_path, {"A": [[0, 1]]}, lambda sheet: sheet.cell(1_000_000, 16_000, 1))
    with pytest.raises(ModelError, match="limit is 50,000,000 cells"):
        read_data(far)
    monkeypatch.setattr(sources, "LARGEST_FILE", 10_000)
    text = b"0,1\n" * 3000
    for contents in far.read_bytes(), text, gzip.compress(text):
        (tmp_path / "log").write_bytes(contents)
        with pytest.raises(ModelError, match="packed or unpacked"):
            read_data(tmp_path / "log")


def test_a_dataframe():
    change = pd.date_range("2026-10-25 00:00", periods=3, freq="h", tz="UTC").tz_convert("CET")
    frame = pd.DataFrame({"T (degC)": [20, "Bad", None], "on": [True, False, True]})
    for source in (
        frame.set_index(change),
        frame.set_index(change - change[0]),
        frame.assign(time_h=[0, 1, 2]),
        frame.set_index(pd.Index([0, 3600, 7200], name="t")),
    ):
        data = read_data(source, columns={"T": 0, "on": "on"})
        expected = [[0, 3600, 7200], [293.15, np.nan, np.nan], [1, 0, 1]]
        assert_allclose([data.t, data["T"], data["on"]], expected)


def test_a_run_reads_back_unchanged(tmp_path):
    model = cstr.build()
    run = model.simulate(np.linspace(0, 60, 7))
    run.to_pandas().to_csv(tmp_path / "run.csv")
    for data in read_data(tmp_path / "run.csv"), read_data(run.to_pandas()):
        assert (data.keys(), data.notes) == (run.keys(), ())
        pd.testing.assert_frame_equal(data.to_pandas(), run.to_pandas(), check_exact=True)


def test_many_rows_keep_their_places(tmp_path):
    rows = [f"{k},{k % 7}.5" for k in range(45_000)]
    rows[30_000] += ",valve opened"
    (tmp_path / "log").write_text("\n".join(["t,x", *rows]), encoding="utf-8")
    assert_array_equal(read_data(tmp_path / "log")["x"], np.arange(45_000) % 7 + 0.5)


def test_a_few_cells_that_show_percentages_among_plain_ones(tmp_path):
    def one(sheet):
        sheet.cell(3, 2).number_format = "0%"

    rows = [["t", "Valve (%)"], [0, 40], [1, 0.5], [2, 60]]
    assert_allclose(read_data(workbook(tmp_path, {"Log": rows}, one))["Valve"], [0.4, 0.5, 0.6])


def test_percentages_in_an_ods_workbook(tmp_path):
    def cell(kind, value, repeated=1):
        return (
            f'<table:table-cell office:value-type="{kind}" table:number-columns-repeated='
            f'"{repeated}"' + f' office:value="{value}"' * (kind != "string") + f"><text:p>{value}"
            "</text:p></table:table-cell>"
        )

    rows = ["".join(cell("string", text) for text in ("t", "a (%)", "b (%)", "c (%)"))]
    rows += [cell("float", t) + cell("percentage", 0.5, 2) + cell("float", 0.5) for t in (0, 1)]
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
        '<table:table table:name="Log"><table:table-row table:number-rows-repeated="2">'
        "<table:table-cell/></table:table-row>"
        + "".join(f"<table:table-row><table:table-cell/>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    data = read_data(tmp_path / "log.ods")
    assert_allclose([data["a"], data["b"], data["c"]], [[0.5] * 2, [0.5] * 2, [0.005] * 2])


def test_percentages_whose_format_is_not_seen_get_a_warning(tmp_path):
    rows = [["t", "Valve (%)", "Level (%)"], [0, 0.5, 40], [1, 0.25, 0.5], [2, 0, 60]]
    cells = ("".join(f"<Cell><Data>{value}</Data></Cell>" for value in row) for row in rows)
    (path := tmp_path / "log.xml").write_text(
        '<?xml version="1.0"?><Workbook><NumberFormat ss:Format="Percent"/><Table>'
        + "".join(f"<Row>{row}</Row>" for row in cells)
        + "</Table></Workbook>",
        encoding="utf-8",
    )
    with pytest.warns(flowsheet.FlowsheetWarning, match="Valve.* 0.5 %.* shows 50%") as caught:
        read_data(path)
    assert len(caught) == 1
    assert_allclose(read_data(path, columns={"x": ("Valve", "1")})["x"], [0.5, 0.25, 0])
    assert_allclose(read_data(path, columns={"x": ("Valve", "%")})["x"], [0.005, 0.0025, 0])
