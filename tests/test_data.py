import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pfgpu
from pfgpu._reading import series

CLEAN = "year,volume\n1871,1120.5\n1872,-3\n1873,NA\n1874,960.25\n1875,7\n"
VALUES = [1120.5, -3, np.nan, 960.25, 7]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, columns=None, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return pfgpu.read_observations(tmp_path / "data", columns, **options)

    return call


SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
    },
    "code page": ("Débit du Nil\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "    "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "grouped digits": EUROPEAN.replace("1120", "1.120"),
    "quoted": '"year","volume"\n"1871","1,120.5"\n1872,\u22123\n1873,""\n1874,9.6025E2\n1875,+7',
    "upper case": CLEAN.upper(),
    "title": "Nile at Aswan, 1871 to 1875\nVolume\n\n" + CLEAN,
    "padded title": "Nile,\n,\n" + CLEAN,
    "preamble": "Station,17\nSource,Cobb\n" + CLEAN,
    "comments": "# flow\n# " + CLEAN.replace("1873", "# dry\n1873"),
    "units": CLEAN.replace("volume\n", "volume\n,10^8 m3\n"),
    "blank rows": "\n" + CLEAN.replace("1872", "\n,\n1872") + "\n,\n",
    "footer": CLEAN + "\nSource: Cobb, 1978\n",
    "total": CLEAN + "Total,2084.75\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "empty cell": CLEAN.replace("NA", ""),
    "spreadsheet NA": CLEAN.replace("NA", "#N/A"),
    "remarks": CLEAN.replace("\n", ",fine\n").replace("volume,fine", "volume,note"),
    "pandas": pd.DataFrame({"year": range(1871, 1876), "volume": VALUES}).to_csv(),
    "pandas, one column": pd.DataFrame({"volume": VALUES}).to_csv(index=False),
    "R": '"year" "volume"\n' + "".join(f'"{k + 1}" {1871 + k} {v}\n' for k, v in enumerate(VALUES)),
    "one column, decimal commas": "volume\n1120,5\n-3\nNA\n960,25\n7\n",
    "months": "date,volume\n" + "".join(f"01/0{k + 1}/2020,{v}\n" for k, v in enumerate(VALUES)),
    "labels": "month,volume\n"
    + "".join(
        f"{m},{v}\n" for m, v in zip(["Jan", "Feb", "Mar", "Apr", "May"], VALUES, strict=True)
    ),
}


@pytest.mark.parametrize("columns", [None, ["Volume"]], ids=str)
@pytest.mark.parametrize("name", SAME)
def test_as_people_save_it(read, name, columns):
    np.testing.assert_array_equal(read(SAME[name], columns), VALUES)


def test_no_header(read):
    for text in (CLEAN, EUROPEAN, CLEAN.replace(",", " ")):
        for columns in (None, [1], -1):
            np.testing.assert_array_equal(read(text.partition("\n")[2], columns), VALUES)
    np.testing.assert_array_equal(read("NA\n1\n2\n"), [np.nan, 1, 2])
    np.testing.assert_array_equal(read("1871,5\n1872,6\n", [1]), [5, 6])


def test_several_columns_come_in_the_order_asked(read):
    np.testing.assert_array_equal(read("t,a,b\n1,2,\n2,4,5\n", ["b", "a"]), [[np.nan, 2], [5, 4]])
    np.testing.assert_array_equal(read("a,b\n7,2\n\n3,5\n"), [[7, 2], [3, 5]])


@pytest.mark.parametrize(
    ("name", "page"),
    [("débit", "cp1252"), ("débit", "mac_roman"), ("сток", "cp1251"), ("流量", "cp932")],
)
def test_a_name_in_a_legacy_code_page(read, name, page):
    np.testing.assert_array_equal(read(CLEAN.replace("volume", name).encode(page), name), VALUES)


@pytest.mark.parametrize(
    ("text", "complaint", "remedy", "then"),
    [
        ("volume\n1\n\n3\n", "line 3 is blank", {"blank_rows": "missing"}, [1, np.nan, 3]),
        ("volume\n1\n\n3\n", "line 3 is blank", {"blank_rows": "skip"}, [1, 3]),
        ("a,b\n5,2\n,\n3,4\n", "line 3 is blank", {"blank_rows": "skip"}, [[5, 2], [3, 4]]),
        ("t;v\n1;1.120\n2;963\n", "line 2: '1.120' could", {"decimal": ","}, [1120, 963]),
        ('t,v\n1,"1,120"\n2,963\n', "line 2: '1,120' could", {"decimal": "."}, [1120, 963]),
        ("12,5\n13,25\n", "line 1: '12,5' could be two columns", {"decimal": ","}, [12.5, 13.25]),
        (
            "t,v\n1,5\n2,6\n4,7\n",
            "line 4: the time goes from 2 to 4",
            {"check_time": False},
            [5, 6, 7],
        ),
        ("t,v\n1,5\n2,6\n\n4,7\n", "line 5: .*skips a step", {"check_time": False}, [5, 6, 7]),
        ("t,v\n1,5\n1,6\n", "line 3: .*later", {"check_time": False}, [5, 6]),
        ("date,v\n2020-01-02,5\n2020-01-01,6\n", "line 3: .*later", {"check_time": False}, [5, 6]),
    ],
)
def test_what_is_ambiguous_is_asked_about(read, text, complaint, remedy, then):
    with pytest.raises(ValueError, match=complaint):
        read(text)
    np.testing.assert_array_equal(read(text, **remedy), then)


@pytest.mark.parametrize("columns", [None, ["volume"]], ids=str)
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (CLEAN.replace("1120.5", "high"), "line 2"),
        (CLEAN.replace("1871", "187l"), "line 2"),
        (CLEAN.replace("-3", "#DIV/0!"), "line 3"),
        (CLEAN.replace("-3", "inf"), "line 3"),
        (CLEAN.replace("-3", "1e999"), "line 3"),
        (CLEAN.replace("-3", '"-3'), "line 3"),
        (CLEAN.replace("-3", "3,5"), "line 3 has 3 cells"),
        (CLEAN.replace(",-3", ""), "line 3 has 1 cells"),
        (CLEAN.replace(",7", ",seven"), "line 6"),
        (CLEAN.replace(",7", ""), "line 6"),
        (CLEAN.replace("1875", "l875"), "line 6"),
        (CLEAN + ",2084.75\n", "line 7 has no time"),
        (CLEAN + CLEAN, "line 7"),
        ("volume\nhigh\n2\n3\n", "line 2"),
        ("volume\n1\n2\n3x\n", "line 4"),
        ("volume\n1\n2\n3 mm\n", "line 4"),
        ("t,volume\n1,2,5\n2,3,5\n", "line 2 has 3 cells"),
        ("t;volume\n1;2.5\n2;3,5\n", "line 2 .* line 3"),
        ("", "empty"),
        ("year,volume\n", "no numbers"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\x89PNG\0\1\2\3\4\5\6\7", "not a text table"),
    ],
)
def test_no_step_is_silently_dropped(read, text, complaint, columns):
    with pytest.raises(ValueError, match=complaint):
        read(text, columns)


def test_a_gap_in_dates_is_a_warning(read):
    with pytest.warns(
        pfgpu.FilterWarning, match="line 4: the time goes from 2020-01-03 to 2020-01-06"
    ):
        assert read("date,v\n2020-01-02,1\n2020-01-03,2\n2020-01-06,3\n").tolist() == [1, 2, 3]


def test_a_wrong_column_lists_the_right_ones(read):
    with pytest.raises(ValueError, match=r"no column 'flow'.*\['year', 'volume'\]"):
        read(CLEAN, "flow")
    with pytest.raises(ValueError, match="2 columns called"):
        read("v,v\n1,2\n", "v")


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(series, "MOST_BYTES", 2**20)
    with pytest.raises(ValueError, match="larger than 1 MiB"):
        read("1\n" * 2**20)


def test_xlsx(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["About this workbook"])
    sheet = book.create_sheet("Flow")
    rows = [
        [None, datetime.date(2020, 1, 1 + k), v]
        for k, v in enumerate([1120.5, "-3", None, 960.25, 7])
    ]
    for row in (["The Nile"], [], [None, "Date", "Volume"], *rows, [], ["Source: Cobb"]):
        sheet.append(row)
    book.save(path)
    for columns in (None, "volume"):
        np.testing.assert_array_equal(pfgpu.read_observations(path, columns), VALUES)
    book.create_sheet("Other").append([1, 2])
    sheet["C6"] = "=C4*2"
    book.save(path)
    with pytest.raises(ValueError, match="sheet=NAME"):
        pfgpu.read_observations(path)
    with pytest.raises(ValueError, match=r"line 6.*formula"):
        pfgpu.read_observations(path, "volume", sheet="flow")


def test_npy(tmp_path):
    path = tmp_path / "data.npy"
    for array, columns in (
        (VALUES, None),
        (np.c_[range(5), VALUES], 1),
        (np.rec.fromarrays([VALUES], names="v"), "V"),
    ):
        np.save(path, array)
        np.testing.assert_array_equal(pfgpu.read_observations(path, columns), VALUES)
    for array, complaint in (
        ([{}], "objects"),
        (np.ones((2, 2, 2)), "shape"),
        (["a"], "real numbers"),
    ):
        np.save(path, array)
        with pytest.raises(ValueError, match=complaint):
            pfgpu.read_observations(path)


nan = np.nan
PANEL = "week,site,cases\n1,north,4\n2,north,9\n3,north,20\n1,south,1\n2,south,2\n3,south,7\n"
# The text, and the times that come of it. The values are 1, 2 and 3.
TIMES = {
    "year,month,day,hour,v\n2012,1,31,23,1\n2012,2,1,0,2\n2012,2,1,1,3\n": [
        "2012-01-31 23:00",
        "2012-02-01 00:00",
        "2012-02-01 01:00",
    ],
    "year,quarter,v\n1999,Q3,1\n1999,Q4,2\n2000,Q1,3\n": ["1999-Q3", "1999-Q4", "2000-Q1"],
    "Month;Year;v\nNov;1999;1\nDec;1999;2\nJan;2000;3\n": ["1999-11", "1999-12", "2000-01"],
    (
        "#YY MM DD hh mm v\n#yr mo dy hr mn m\n2020 01 01 00 40 1\n2020 01 01 00 50 2\n2020 01 01 "
        "01 00 3\n"
    ): [
        "2020-01-01 00:40",
        "2020-01-01 00:50",
        "2020-01-01 01:00",
    ],
    "Date,Time,v\n31/01/2020,23:00,1\n01/02/2020,00:00,2\n01/02/2020,01:00,3\n": [
        "2020-01-31 23:00",
        "2020-02-01 00:00",
        "2020-02-01 01:00",
    ],
    "year,week,v\n2020,52,1\n2020,53,2\n2021,1,3\n": ["2020-W52", "2020-W53", "2021-W01"],
    "year,doy,v\n2020,365,1\n2020,366,2\n2021,1,3\n": ["2020-12-30", "2020-12-31", "2021-01-01"],
    "day,hour,v\n1,23,1\n2,0,2\n2,1,3\n": ["1 23", "2 0", "2 1"],
    "date,year,month,v\n2020-01-01,2020,1,1\n2020-01-02,2020,1,2\n2020-01-03,2020,1,3\n": [
        "2020-01-01",
        "2020-01-02",
        "2020-01-03",
    ],
}


@pytest.mark.parametrize("text", TIMES)
def test_a_time_in_several_columns(text, tmp_path):
    (tmp_path / "data").write_text(text)
    options = dict.fromkeys(
        ("time", "delimiter", "decimal", "encoding", "sheet", "blank_rows", "missing", "where")
    )
    got = series.read_series(tmp_path / "data", None, check_time=True, **options)
    assert (got.values.tolist(), got.times) == ([1, 2, 3], TIMES[text])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "Year,Month,v\n1999,11,1\n1999,12,2\n2000,2,3\n",
            "line 4: the time goes from 1999-12 to 2000-02, which skips",
        ),
        ("year,month,v\n1999,11,1\n1999,11,2\n1999,12,3\n", "line 3: .*later"),
        ("year,month,v\n1999,11,1\n1999,13,2\n2000,1,3\n", "line 3: '13' is not a month"),
        (
            "year,month,day,v\n1999,2,28,1\n1999,2,29,2\n1999,3,1,3\n",
            "line 3: there is no such date",
        ),
    ],
)
def test_such_a_time_is_checked(read, text, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(text)
    assert read(text, check_time=False).tolist() == [1, 2, 3]


def test_time_names_columns_that_have_no_header(read):
    assert read("1990 12 5.5\n1991 1 6.5\n1991 2 7\n", time=[0, 1]).tolist() == [5.5, 6.5, 7]
    with pytest.raises(ValueError, match="skips a step"):
        read("1990 11 5.5\n1990 12 6.5\n1991 2 7\n", time=[0, 1])


@pytest.mark.parametrize("sentinel", ["-99.99", "9999", "-999", "999.9", "1e20", "-32768"])
def test_a_sentinel_is_told_and_can_be_declared(read, sentinel):
    text = f"t,v\n1,35.2\n2,{sentinel}\n3,0\n4,61\n"
    with pytest.warns(pfgpu.FilterWarning, match=r"line 3: column 'v' has .*missing=\["):
        assert read(text)[1] == float(sentinel)
    for missing in ([float(sentinel)], sentinel):
        np.testing.assert_array_equal(read(text, missing=missing), [35.2, nan, 0, 61])
    assert read(text, missing=[])[1] == float(sentinel)


def test_nines_among_the_rest_and_other_outliers_are_data(read):
    for values in ([1020, 999, 1005], [3, 40, 99], [-120, -99, 35], [1, 2, 5123]):
        assert read("v\n" + "\n".join(map(str, values))).tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("Year,v\n2017,.91\n2018,..\n2019,***\n", {}, [0.91, nan, nan]),
        ("month,v\nJan,M\nFeb,2\nMar,m\n", {"missing": ["M"]}, [nan, 2, nan]),
        ('"","."\n"1",12.5\n"2",11\n"3",14\n', {}, [12.5, 11, 14]),
        ('"."\n12.5\n11\n', {}, [12.5, 11]),
        (".\n12.5\n.\n", {}, [nan, 12.5, nan]),
        (".\n12.5\n11\n", {"columns": ["."]}, [12.5, 11]),
        (".\n12.5\n11\n", {"missing": ["."]}, [nan, 12.5, 11]),
        ("Date,v\n,-\n2001-03-01,4.5\n2001-03-02,6.5\n", {}, [4.5, 6.5]),
        ("Date,a,b\nUTC,-,m/s\n2001-03-01,4,1\n2001-03-02,6,2\n", {}, [[4, 1], [6, 2]]),
        ("year,month,v\n-,-,mm\n2001,3,4.5\n2001,4,6.5\n", {}, [4.5, 6.5]),
        (PANEL, {"where": {"Site": "South"}}, [1, 2, 7]),
        (PANEL.replace("north", "7").replace("south", "8"), {"where": {1: 7.0}}, [4, 9, 20]),
    ],
)
def test_files_as_agencies_publish_them(read, text, options, values):
    np.testing.assert_array_equal(read(text, **options), values)


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (PANEL, {"columns": "cases"}, r"line 5: .*where=\{'site': 'north'\}"),
        (PANEL, {"where": {"site": "west"}}, r"no row has 'west' .*\['north', 'south'\]"),
        (
            PANEL.replace("2,south", "2,"),
            {"where": {"site": "south"}},
            "line 6 has nothing in column 'site'",
        ),
        (".\n12.5\n11\n", {}, "line 1: '.' could be a column's name, or a missing first value"),
    ],
)
def test_what_such_files_leave_open_is_asked_about(read, text, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(text, **options)
