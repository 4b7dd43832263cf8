"""Tables as other programs write them give their values, and no row is lost without a word."""

import io

import numpy as np
import pandas as pd
import pytest

from skwls import Categorical, read_sheet
from skwls.cli._writing import sheet_bytes

from .workbooks import ods, ods_cell, ods_row, xlsx

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VALUES = {"x": [1.5, 2.5], "y": [7.5, 9.25]}
NO_VALUE = r"</f><v\s*(/>|></v>)"


@pytest.fixture
def read(tmp_path):
    def written_and_read(content, columns=None):
        (path := tmp_path / "table").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_sheet(path, columns)

    return written_and_read


@pytest.mark.parametrize("columns", [None, ["x", "y"]])
@pytest.mark.parametrize(
    "content",
    [
        "%eval_id interface   x   y \n1   NO_ID   1.5   7.5 \n2   NO_ID   2.5   9.25 \n",
        "%eval_id interface\t x\t y\n1 NO_ID 1.5 7.5\n2 NO_ID 2.5 9.25\n",
        "%     x     y\n    1.5   7.5\n    2.5   9.25\n",
        "%x y\n1.5 7.5\n2.5 9.25\n",
        "%\tx\ty\n1.5\t7.5\n2.5\t9.25\n",
        "#x y\n1.5 7.5\n2.5 9.25\n",
        "# x y\n1.5\t7.5\n2.5\t9.25\n",
        "# made by a script; do not edit\n# x y\n1.5 7.5\n2.5 9.25\n",
        "# x y\n# mm kg\n1.5 7.5\n2.5 9.25\n",
        "# x,y\nmm,kg\n1.5,7.5\n2.5,9.25\n",
        "# first, second\nx,y\n1.5,7.5\n2.5,9.25\n",
        "#,x,y\n1,1.5,7.5\n2,2.5,9.25\n",
        '"x" "y"\n"1" 1.5 7.5\n"2" 2.5 9.25\n',
        '"x","y","note"\n"4",1.5,7.5,"a"\n"9",2.5,9.25,"a"\n',
        '"x" "note" "y"\n"Fiat 128" 1.5 "5\\" pipe" 7.5\n"Volvo" 2.5 "" 9.25\n',
        '"x";"y"\n"1";1,5;7,5\n"2";2,5;9,25\n',
        '"","x","y"\n"1",1.5,7.5\n"2",2.5,9.25\n',
        "x,y\n1.5,7.5,\n2.5,9.25,\n",
        "run,x,y\n1,1.5,7.5,fine\n2,2.5,9.25,late\n",
        "x,y\nK,s\n1.5,7.5\n2.5,9.25\n",
        "x,y\ndegC,percent\n1.5,7.5\n2.5,9.25\n",
        "x,y\n1/s,m3/h\n1.5,7.5\n2.5,9.25\n",
        "NAME,x,y\nTYPE,DATA,DATA\n0,1.5,7.5\n1,2.5,9.25\n",
        "x,y\ninput,output\n[mm],[kg]\n1.5,7.5\n2.5,9.25\n",
        "input,output\nx,y\n1.5,7.5\n2.5,9.25\n",
        "x,y\n1.5,7.5\n# the lamp was changed\n2.5,9.25\n",
    ],
)
def test_headers_of_other_programs(content, columns, read):
    assert read(content, columns)[["x", "y"]].to_dict("list") == VALUES


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|", " "])
@pytest.mark.parametrize("title", ["", "A sweep of the first input\n"])
def test_numpys_header_with_any_separator(separator, title, read):
    X, header = np.transpose([*VALUES.values()]), f"{title}x{separator}y"
    np.savetxt(text := io.StringIO(), X, delimiter=separator, header=header, footer="end")
    assert read(text.getvalue()).to_dict("list") == VALUES


def test_signs_that_belong_to_a_name_stay(read):
    assert list(read("% yield,x\n1,2\n")) == ["% yield", "x"]
    assert list(read("%eval_id x\n1 2\n", ["%eval_id", "x"])) == ["%eval_id", "x"]


def test_row_names_without_quotes_are_pointed_out(read):
    for content in ("x y\n1 1.5 7.5\n2 2.5 9.25\n", "x,y\nfirst,1.5,7.5\nsecond,2.5,9.25\n"):
        with pytest.warns(UserWarning, match="taken for row names"):
            assert read(content, ["x", "y"]).to_dict("list") == VALUES
    with pytest.raises(ValueError, match="one cell fewer"):
        read("x\ty\tnote\n1\t1.5\t7.5\tok\n2\t2.5\t9.25\tok\n", ["x", "y"])
    with pytest.warns(UserWarning, match="last column is left out"):
        assert read("x,y\n1,7,ok\n2,9,late\n").y.tolist() == [7, 9]


@pytest.mark.parametrize(
    "content",
    [
        "1.5,7.5\n2.5,9.5\n",
        "1,5;7,5\n2,5;9,5\n",
        "1.5 7.5\n2.5 9.5\n",
        "Pd,1,2\nPt,2,4\n",
        "1,Pd,2\n2,Pt,4\n",
        "nan,1,2\n1,2,4\n3,4,5\n",
        "1.5,failed\n2.5,3\n3.5,4\n",
        "Pd,failed\nPt,3\nPd,4\n",
        "A sweep of the first input\n1.5,7.5\n2.5,9.5\n",
        "# made by a long script\n1.5 7.5\n2.5 9.5\n",
        xlsx([["Pd", 1, 2], ["Pt", 2, 4]]),
    ],
    ids=lambda content: str(content)[:20],
)
def test_a_first_row_of_data_is_never_taken_for_the_header(content, read):
    with pytest.raises(ValueError, match="no header was found"):
        read(content)


@pytest.mark.parametrize("header", ["k,0,0.5,2", "0,1,2,y", "k,m,error,failure"])
def test_headers_that_look_like_data(header, read):
    assert list(read(f"{header}\n1,2,4,3\n2,5,3,1\n")) == header.split(",")


@pytest.mark.parametrize("title", ["", "Operator,Kim\n\n", "Date,2024\n\n", "Trial 7\n"])
@pytest.mark.parametrize("units", ["", "-,%\n"])
@pytest.mark.parametrize("header", ["min,max", "% Cu,y", "m,s", "k,0.5"])
def test_names_that_look_like_units_or_roles(title, header, units, read):
    table = read(f"{title}{header}\n{units}1,2\n3,4\n")
    assert list(table) == header.split(",") and len(table) == 2


def test_times_above_a_single_row(read):
    assert read("k,0.5,1\n7,8,9\n").to_dict("list") == {"k": [7], "0.5": [8], "1": [9]}


def test_two_rows_that_could_be_the_header_are_pointed_out(read):
    with pytest.warns(UserWarning, match="rows 1 and 2 could both be the header"):
        assert list(read("length,weight\nx,y\n1,2\n")) == ["x", "y"]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("x,y,z|1,2,3|# 4,5,6|7,8,9", "row 3 is a comment"),
        ("x,y,z|1,2,3|# 4 5 6|7,8,9", "row 3 is a comment"),
        ("x,y,z|1,2,3|4;5;6|7,8,9", "row 3 is taken for a note"),
        ("x,y,z|1,2,3|4 mm,5 kg|7,8,9", "row 3 is taken for a note"),
        ("x,y,z|4%,5%,6%|1,2,3|7,8,9", "row 2 has no numbers"),
        ("x,y,z|low,high,broke|1,2,3|7,8,9", "row 2 has no numbers"),
        ("x,y,z|1,2,3|,,,4,5,6|7,8,9", "row 3 has numbers only outside"),
        ("4,5,6|x,y,z|1,2,3|7,8,9", "row 1 stands above the header"),
        ("x,y,z|1,2,3|7,8,9|Total,10,12|Mean,5,6", "row 4 sums up.*holds for row 5"),
    ],
)
def test_a_row_that_could_be_data_is_named(lines, warning, read):
    with pytest.warns(UserWarning, match=warning):
        assert read(lines.replace("|", "\n"), ["x", "y"]).x.tolist() == [1, 7]


@pytest.mark.parametrize("first", ["Pd,failed", "Pd,", "Ni,failed", "Ni,n/a", "Pd,-"])
def test_a_first_row_without_a_result_is_data(first, read):
    table = read(f"metal,y\n{first}\nPt,2\nPd,3\n", ["metal", "y"])
    assert table.metal.tolist() == [first[:2], "Pt", "Pd"]


def test_a_declared_category_makes_a_row_data(read):
    table = read("metal,y\nK,\nPt,2\n", {"metal": Categorical(["K", "Pt"]), "y": None})
    assert table.metal.tolist() == ["K", "Pt"]


def test_placeholder_zeros_are_refused_and_calculated_zeros_are_read(read):
    rows, zeros = [["x", "y"], [1, "=A2-1"], [1, "=A3-1"]], (NO_VALUE, "</f><v>0</v>")
    for setting in ('fullCalcOnLoad="1"', 'calcOnSave="0"'):
        with pytest.raises(ValueError, match=r"cell B2 .* formula without its value"):
            read(xlsx(rows, edits=[zeros, ('fullCalcOnLoad="1"', setting)]))
    assert read(xlsx(rows, edits=[zeros, ('fullCalcOnLoad="1"', "")])).y.tolist() == [0, 0]
    assert read(xlsx(rows, edits=[zeros]), ["x"]).x.tolist() == [1, 1]
    with pytest.warns(UserWarning, match=r"cell B3 .* may never have been calculated"):
        assert read(xlsx(rows, edits=[zeros, ("A2-1</f><v>0", "A2-1</f><v>4")])).y[0] == 4
    with pytest.raises(ValueError, match=r"cell A2 .* formula"):
        read(xlsx([["x", "y"], ["=1", "=2"], [1, 2]]), ["x", "y"])


def test_percentages_among_plain_numbers(read):
    rows = [["y"], [61.0], [0.4], [35.5]]
    with pytest.raises(ValueError, match=r"cell A3 .* shows 40% among plain numbers"):
        read(xlsx(rows, formats={"A3": "0%"}))
    with pytest.raises(ValueError, match=r"cell A3 .* shows 40%"):
        read(ods(one=[["y"], [61.0], [ods_cell(0.4, kind="percentage")], [35.5]]))
    with pytest.raises(ValueError, match=r"cell A4 .* plain number 35.5 among percentages"):
        read(xlsx([["y"], [0.6], [0.4], [35.5]], formats={"A2": "0%", "A3": "0%"}))
    with pytest.warns(UserWarning, match="cell A2"):
        assert read(xlsx([["y"], [0.6], [0.4]], formats={"A2": "0%"})).y.tolist() == [0.6, 0.4]
    for formats in ({"A3": '0.0"%"'}, {"A3": r"0\%"}, dict.fromkeys(["A2", "A3", "A4"], "0%")):
        assert read(xlsx(rows, formats=formats)).y.tolist() == [61, 0.4, 35.5]


def test_escapes_of_a_workbook_are_undone(read):
    table = read(xlsx([["p_x000D_\n[bar]", "pos_x0041_"], [1, "a_x0009_b"]]), ["p"])
    assert table.to_dict("list") == {"p": [1], "pos_x0041_": ["a\tb"]}


def test_any_label_comes_back_from_a_workbook_that_was_written(read):
    labels = ["a\x07", "a", "b\x00c", "d\re", "_x0007_", "=1+1", "\uffff"]
    content = sheet_bytes(pd.DataFrame({"k\x01": labels, "y": range(7)}), ".xlsx")
    assert read(content, {"k\x01": Categorical(labels)})["k\x01"].tolist() == labels


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("digits", [6, 15, 16])
def test_labels_that_differ_by_rounding_are_the_same(scale, digits, read):
    times = (scale * np.arange(1, 8) / 7).tolist()
    header = ",".join(f"{time:.{digits}g}" for time in times)
    table = read(f"x,{header}\n9,0,1,2,3,4,5,6\n", ["x", *times])
    assert table[times].to_numpy().tolist() == [list(range(7))]


def test_labels_that_differ_by_more_are_not(read):
    for header, names in (
        ("1000001", [1e6]),
        ("0.31,0.4", [0.3, 0.4]),
        ("2e-20,1", [1e-20, 3e-20]),
    ):
        with pytest.raises(ValueError, match=r"no column|no row names"):
            read(f"x,{header}\n5,5,5\n", ["x", *names])
    inputs = {"k": Categorical([0.1 + 0.2, 0.5])}
    assert read("k\n0.3\n", inputs).k[0] == 0.1 + 0.2


@pytest.mark.slow
def test_long_rows_and_cells_and_quotes_that_end_in_a_space(read):
    names = [f"output_number_{j}" for j in range(10_000)]
    assert list(read(",".join(names) + "\n" + ",".join(["0.5"] * len(names)))) == names
    table = read('x,note\n1,"wet, cold "\n' + f"2,{'z' * 200_000}\n")
    assert table.note.tolist() == ["wet, cold", "z" * 200_000]


def test_a_workbook_of_libreoffice(read):
    failed = (
        '<table:table-cell table:formula="of:=1/0" office:value-type="float" office:value="0">'
        "<text:p>#DIV/0!</text:p></table:table-cell>"
    )
    rows = [
        ods_row([ods_cell(None, 1024)], 2),
        ["x", "y", "z"],
        f"<table:table-row-group>{ods_row([ods_cell(1.5, 2), 3], 2)}</table:table-row-group>",
        [2, "<table:covered-table-cell/>", failed, ods_cell(None, 16_381)],
        ods_row([ods_cell(None, 16_384)], 1_048_570),
    ]
    expected = pd.DataFrame({"x": [1.5, 1.5, 2], "y": [1.5, 1.5, None], "z": [3, 3, "#DIV/0!"]})
    for columns in (None, ["x", "y"]):
        assert read(ods(hidden=[["x", "y"], [0, 0]], data=rows), columns).equals(expected)
    with pytest.raises(ValueError, match="cell B2 of sheet 'data' has a formula"):
        read(ods(data=[["x", "y"], [1, '<table:table-cell table:formula="of:=1"/>']]))
