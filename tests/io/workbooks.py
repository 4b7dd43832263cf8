"""Workbooks for the tests of sheets, with XML as other programs write it."""

import io
import re
import zipfile
from xml.sax.saxutils import escape

import openpyxl

SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "style", "manifest")
)
HIDING = (
    '<office:automatic-styles><style:style style:name="hidden" style:family="table">'
    '<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
)


def packed(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unpacked(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def xlsx(*sheets, formats=(), edits=()):
    """Return a workbook, with number formats by cell and with replacements in its XML."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet() if k else book.active
        for row in rows:
            sheet.append(row)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    book.save(buffer)
    parts = unpacked(buffer.getvalue())
    for pattern, new in edits:
        assert any(re.search(pattern, text) for text in parts.values())
        parts = {name: re.sub(pattern, new, text) for name, text in parts.items()}
    return packed(parts)


def ods_cell(value, repeat=1, kind="float"):
    start = f'<table:table-cell table:number-columns-repeated="{repeat}"'
    if value is None:
        return f"{start}/>"
    if isinstance(value, str):
        text = f"<text:p>{escape(value)}</text:p>"
        return f'{start} office:value-type="string">{text}</table:table-cell>'
    return f'{start} office:value-type="{kind}" office:value="{value!r}"/>'


def ods_row(cells, repeat=1):
    """Return a row of values, or of cells that are XML already."""
    inner = "".join(c if str(c).startswith("<table:") else ods_cell(c) for c in cells)
    return f'<table:table-row table:number-rows-repeated="{repeat}">{inner}</table:table-row>'


def ods(**sheets):
    """Return a workbook of rows, which may be XML already. A sheet named hidden is hidden."""
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{name}">'
        + "".join(row if isinstance(row, str) else ods_row(row) for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    return packed(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest {SPACES}/>",
            "content.xml": f"<office:document-content {SPACES}>{HIDING}<office:body>"
            f"<office:spreadsheet>{tables}</office:spreadsheet></office:body>"
            "</office:document-content>",
        }
    )
