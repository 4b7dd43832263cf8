"""Tables as people save them give the clean table, or an error that names the cell."""

import csv
import io
import itertools
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skwls import Categorical, read_sheet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = pd.DataFrame(
    {
        "run": [0, 1, 2, 3],
        "température": [60.5, 1200.25, -0.00012, 75.0],
        "catalyst": ["Pd", "Pt, fine", "None", "Pd"],
        "net yield": [1.234, np.nan, 12.5, 3e-21],
    }
)
NAMES = list(CLEAN)


def rows(decimal=None):
    def cell(value):
        if pd.isna(value):
            return None
        return repr(value).replace(".", decimal) if decimal and isinstance(value, float) else value

    return [NAMES, *([cell(v) for v in row.values()] for row in CLEAN.to_dict("records"))]


LAYOUTS = {
    "plain": lambda r: r,
    "title and note": lambda r: [["Trial 7"], ["Operator:", "Kim"], [], *r, [], ["Checked by Lee"]],
    "units": lambda r: [r[0], ["-", "°C", None, "%"], *r[1:]],
    "empty rows": lambda r: [r[0], [], *r[1:3], [None] * 4, *r[3:], []],
    "offset": lambda r: [[], [], *([None, None, *row] for row in r)],
    "second header": lambda r: [*r[:3], r[0], *r[3:]],
    "comments": lambda r: [["# 4 runs"], *r],
}
HEADERS = {
    "capitals": str.upper,
    "spaces": lambda name: f" {name.replace(' ', '_')}\u00a0",
    "with units": lambda name: f"{name.title()} [-]",
}


def as_text(table, separator):
    buffer = io.StringIO()
    # Spreadsheets fill short rows up; those with commas are left as an editor leaves them.
    width = max(map(len, table)) * (separator != ",")
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n")
    writer.writerows([*row, *[None] * (width - len(row))] for row in table)
    return buffer.getvalue()


def as_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def assert_clean(path, columns=NAMES):
    pd.testing.assert_frame_equal(
        read_sheet(path, columns), CLEAN, check_dtype=False, rtol=0, atol=0
    )


@pytest.fixture
def file(tmp_path):
    def write(content):
        (path := tmp_path / "done.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_form_of_text(layout, file):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
    for separator, decimal, encoding, end in itertools.product(
        ",;\t|", ".,", encodings, ["\n", "\r\n", "\r"]
    ):
        text = as_text(LAYOUTS[layout](rows(decimal)), separator).replace("\n", end)
        assert_clean(file(text.encode(encoding)))
        if encoding == "utf-8":
            assert_clean(file(text), None)
            assert_clean(file(f"sep={separator}{end}{text}"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("decimal", [None, ","])
def test_every_form_of_workbook(layout, decimal, tmp_path):
    path = as_workbook(
        tmp_path / "done.xlsx", Notes=[["Read me"]], Data=LAYOUTS[layout](rows(decimal))
    )
    assert_clean(path)
    assert_clean(path, None)


@pytest.mark.parametrize("header", HEADERS)
def test_names_are_found_however_they_are_typed(header, file):
    assert_clean(file(as_text([[*map(HEADERS[header], NAMES)], *rows()[1:]], ",")))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5", "1,000,000"], [1234, 2.5, 1e6]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "−2", "(3)", "4.5-", "1.5D+03"], [1234.5, -2, -3, -4.5, 1500]),
        (["7", "n/a", "-", "failed"], [7, np.nan, np.nan, "failed"]),
    ],
)
def test_numbers_follow_their_column(cells, values, file):
    table = read_sheet(file(as_text([["x", "y"], *enumerate(cells)], ";")))
    assert table.y.equals(pd.Series(values))


def test_names_that_differ_by_case_alone_and_numbers_as_names(file):
    table = read_sheet(file("t;T;0,5;1\n1;2;3;4\n"), ["T", "t", 0.5, 1.0])
    assert table.to_dict("list") == {"t": [1], "T": [2], 0.5: [3], 1.0: [4]}


def test_cells_are_matched_to_declared_categories(file):
    inputs = {"x": (0, 9), "lot": Categorical(["007", "7", "1.10", "Pd", "NA", 2.5])}
    table = read_sheet(file("x;lot\n1;007\n2;7\n3;1,1\n4; pd\n5;NA\n6;2,5\n7;Ni\n"), inputs)
    assert table.lot.tolist() == ["007", "7", "1.10", "Pd", "NA", 2.5, "Ni"]


def test_categories_tell_code_pages_apart_and_accents_are_joined(file):
    inputs = {"x": (0, 9), "site": Categorical(["北京", "Orléans"])}
    assert read_sheet(file("x,site\n1,北京\n".encode("gbk")), inputs).site[0] == "北京"
    assert read_sheet(file("x,site\n1,Orle\u0301ans\n")).site[0] == "Orléans"


@pytest.mark.parametrize(
    "content",
    [
        "# x y z\n1 2 9\n3 4 9\n",
        "# x,y\n1,2\n3,4\n",
        "Columns,y,x\n\nz,x,y\n0,1,2\n0,3,4\n",
        "x / mm,y in kg\n1,2\n3,4\n",
        'x,y,note\n1,2,"hot, wet, late\nredo, maybe, soon"\n3,4,\n',
        "grade,x,y,note,by\naverage,1,2,,\ngood,3,4,,\n",
    ],
)
def test_what_looks_like_something_else(content, file):
    columns = dict.fromkeys("xy")
    if "grade" in content:
        columns["grade"] = Categorical(["good", "average"])
    assert read_sheet(file(content), columns)[["x", "y"]].to_numpy().tolist() == [[1, 2], [3, 4]]


def test_a_line_of_averages_is_left_out_with_a_warning(file):
    with pytest.warns(UserWarning, match="row 6 sums up"):
        assert_clean(file(as_text([*rows(), ["Average", 333.9, None, 4.6]], ",")))


def test_a_guessed_code_page_is_said_to_be(file):
    with pytest.warns(UserWarning, match="read as cp1251"):
        table = read_sheet(file("опыт;температура раствора\n1;20,5\n".encode("cp1251")))
    assert table.to_dict("list") == {"опыт": [1], "температура раствора": [20.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n1,"1,234"\n', "cell B2 holds 1,234, which could be 1.234 or 1234. Write"),
        ("x;y\n1;1.234\n", "cell B2 holds 1.234"),
        ("x,y\n1,2,5\n", "cell C2 holds a number beyond"),
        ("x, y_,Y\n1,2,3\n", "cell B1 and cell C1 both name"),
        ("x,yy\n1,2\n", "no column 'y'.*Rename 'yy'"),
        ("1,2\n3,4\n", "no row names the columns"),
        ("", "no row names the columns"),
        ('x,y\n1,"2\n3,4\n5,6\n', "cell B2 opens a quote"),
        ('x,y,note\n1,2,"5 pipe\n3,4,ok', "cell C2 opens a quote"),
        ("x,y (std)\n1,2\n", "no column 'y'"),
        ("x y z\n1 2 3\n4   6\n", "row 3 lacks a cell"),
        (b"\xd0\xcf\x11\xe0 old", "old .xls"),
        ("x,y,ü,ö,ä\n1,2".encode() + b"\xe9", "byte 16 is damaged"),
        (b"PK\x03\x04 cut", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 99, "neither text nor"),
    ],
)
def test_what_is_unclear_names_the_file_and_the_cell(content, message, file):
    with pytest.raises(ValueError, match=f"done.csv: .*{message}"):
        read_sheet(file(content), ["x", "y"])


def test_rival_sheets_and_formulas_without_values(tmp_path):
    path = tmp_path / "done.xlsx"
    with pytest.raises(ValueError, match="'May' and 'June' could both"):
        read_sheet(as_workbook(path, May=[["x"], [1]], June=[["x"], [2]]), ["x"])
    book = as_workbook(path, Form=[["x", "y"], [1]], Done=[["x", "y"], [1, 2]])
    assert read_sheet(book, ["x", "y"]).y[0] == 2
    with pytest.raises(ValueError, match="cell B2 of sheet 'May' has a formula"):
        read_sheet(as_workbook(path, May=[["x", "y"], [1, "=A2*2"]]), ["x", "y"])


def test_sizes_are_refused_before_reading(file, monkeypatch):
    monkeypatch.setattr("skwls._io.sheets.grids.MAX_SHEET_BYTES", 10_000)
    monkeypatch.setattr("skwls._io.sheets.grids.MAX_SHEET_CELLS", 1000)
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10**6)
    for content in ("x" * 10_001, "1," * 1001, bomb.getvalue()):
        with pytest.raises(ValueError, match="the limits are"):
            read_sheet(file(content))
