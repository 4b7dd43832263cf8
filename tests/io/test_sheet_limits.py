"""The limits of sheets hold for every layout, and any file gives a table or a refusal."""

import random
import re

import pytest

from skwls import read_sheet
from skwls._io.sheets import grids, splitting

from .workbooks import ods, ods_cell, ods_row, packed, unpacked, xlsx

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIMIT = 1000
SMALL = [["x", "y"], [1, 2]]
NAMES = ["x", *(f"c{j}" for j in range(50))]
OVERSIZED = {
    "spaces": "x y z\n" + "1 2 3\n" * 400,
    "carriage returns": "x\r" + "1\r" * 1001,
    "two separators": "x;y\n" + "1;2\n" * 600,
    "quotes": "x,y\n" + '"1","2"\n' * 600,
    "one line": "x " * 1001,
    "short rows": ",".join(NAMES) + "\n1" * 50,
    "short rows of a workbook": xlsx([NAMES, *[[1]] * 50]),
    "sheets": xlsx(SMALL, *[[[None] * 399 + [1]]] * 3),
    "a far row": xlsx(SMALL, edits=[('<row r="2"', '<row r="2000000000"')]),
    "one row of one cell": xlsx(SMALL, edits=[('<c r="A2"', '<c r="A2"/>' * 2000 + '<c r="A2"')]),
    "tags": xlsx(SMALL, edits=[("<sheetData>", "<a/>" * 7000 + "<sheetData>")]),
    "one part for many sheets": xlsx(
        [["x"], [random.Random(0).randbytes(9000).hex()]], edits=[("(<sheet .*?>)", r"\1" * 99)]
    ),
    "repeated rows": ods(a=[["x"], ods_row([1], 10**12)]),
    "repeated columns": ods(a=[["x"], [ods_cell(1, 10**12)]]),
    "repeated empty rows": ods(a=[["x"], ods_row([None], 10**12), [1]]),
    "repeated empty columns": ods(a=[["x"], [ods_cell(None, 10**12), 1]]),
    "repeated text": ods(a=[["x"], ods_row([random.Random(0).randbytes(150_000).hex()], 900)]),
    "repeated spaces": ods(
        a=[["x"], [ods_cell("@").replace("@", '<text:s text:c="9999999999"/>')]]
    ),
    "ods sheets": ods(a=SMALL, b=[ods_row([1], 600)], c=[ods_row([1], 600)]),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (path := tmp_path / "table").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


@pytest.mark.parametrize("layout", OVERSIZED)
def test_every_layout_is_held_to_the_limits(layout, file, monkeypatch):
    monkeypatch.setattr(grids, "MAX_SHEET_CELLS", LIMIT)
    with pytest.raises(ValueError, match="the limits are"):
        read_sheet(file(OVERSIZED[layout]), ["x"])


def test_parsing_stops_at_the_limit_and_words_are_no_cells(file, monkeypatch):
    monkeypatch.setattr(grids, "MAX_SHEET_CELLS", LIMIT)
    assert len(read_sheet(file("x,note\n" + "1,a b c d e f g h\n" * 499))) == 499
    kept = []
    monkeypatch.setattr(splitting, "stripped", lambda cell: kept.append(cell) or cell)
    with pytest.raises(ValueError, match="too many cells"):
        read_sheet(file("x y\n" + ("1 " * 100 + "\n") * 900), ["x"])
    assert len(kept) <= LIMIT


@pytest.mark.parametrize(
    "unit", ["(", "[pred", " ", " in", "_", "a-", '""', '\\"', "1,", "1 ", "# ", "\u0315\u0300"]
)
def test_no_cell_takes_quadratic_time(unit, file):
    # Quadratic work on a cell of this length would take many minutes.
    cell = "k" + unit * (300_000 // len(unit)) + "k)"
    for columns in (None, ["x", "y"]):
        table = read_sheet(file(f"sep=;\nx;y;{cell}\n1;2;{cell}\n3;4;1{cell[1:]}\n"), columns)
        assert table.y.tolist() == [2, 4]


PIECES = [*',;\t| \n\r"#%-.()', "", "\\", "1e999", "nan", "x", "y", "9" * 400, "Total", "é", "\0"]


def mutated(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 4)):
        parts[rng.randrange(len(parts))] = rng.choice(rng.choice([PIECES, parts]))
    return "".join(parts)


@pytest.mark.parametrize("kind", ["text", "xlsx", "ods"])
def test_any_file_gives_a_table_or_a_refusal_that_names_it(kind, file):
    rng, rows = random.Random(0), [["x", "y", "k"], ["mm", "-"], [1.5, 2, "a"], [3, 4.5, "b"]]
    parts = unpacked(xlsx(rows) if kind == "xlsx" else ods(data=rows))
    name = "xl/worksheets/sheet1.xml" if kind == "xlsx" else "content.xml"
    for _ in range(600 if kind == "text" else 100):
        if kind == "text":
            separator = rng.choice(",;\t ")
            content = mutated("\n".join(separator.join(map(str, row)) for row in rows), rng)
        else:
            content = packed(parts | {name: mutated(parts[name], rng)})
        path = file(content)
        try:
            read_sheet(path, rng.choice([None, ["x", "y"]]))
        except ValueError as error:
            assert str(error).startswith(f"{path}: "), content
