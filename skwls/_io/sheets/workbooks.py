"""Opening a workbook's archive within the limits, whichever program wrote it."""

import io
import re
import warnings
import zipfile

from skwls._io.sheets.excel import excel_grids
from skwls._io.sheets.grids import Budget, Grid, SheetError, too_large
from skwls._io.sheets.opendocument import opendocument_grids

# A cell takes at most this many tags of XML, those of its text included.
_TAGS_PER_CELL = 6
# The parts of an archive are unpacked in pieces of this many bytes.
_PIECE = 2**20
# Each sheet is read four times at most. More means that many sheets name the same part.
_MOST_PASSES = 10
# The tag that opens a cell of an .xlsx workbook.
_EXCEL_CELL = re.compile(rb"<(?:\w{1,8}:)?c[ />]")
# The two ways in which workbooks are packed. Others cannot be unpacked piece by piece.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


class _MeteredFile(io.BytesIO):
    """A file that refuses to be read over and over."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.left = _MOST_PASSES * len(data)

    def read(self, size: int | None = -1, /) -> bytes:
        piece = super().read(size)
        self.left -= len(piece)
        if self.left < 0:
            raise too_large("too many sheets with the same content")
        return piece


def workbook_grids(data: bytes) -> list[Grid]:
    """Return the visible sheets of an .xlsx or .ods file, or all if none is visible."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_bulk(archive)
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                if "content.xml" in archive.namelist():
                    return opendocument_grids(io.BytesIO(data))
                return excel_grids(_MeteredFile(data), archive)
    except (SheetError, ImportError):
        raise
    # What a damaged workbook raises depends on which byte was hit.
    except Exception as error:
        if isinstance(error.__cause__, SheetError):
            raise error.__cause__ from None
        raise SheetError(
            f"it is damaged, has a password, or is no .xlsx or .ods workbook ({error!r:.80}). "
            "Save it again as one of those, or as CSV."
        ) from error


def _check_bulk(archive: zipfile.ZipFile) -> None:
    """Count the tags before a library builds them, since it builds whole rows or whole files."""
    members, budget = archive.infolist(), Budget()
    tags_left = _TAGS_PER_CELL * budget.cells
    budget.spend(characters=sum(member.file_size for member in members))
    for member in members:
        if member.compress_type not in _METHODS:
            raise ValueError(f"{member.filename} is packed in an unknown way")
        with archive.open(member) as part:
            while piece := part.read(_PIECE):
                if (tags_left := tags_left - piece.count(b"<")) < 0:
                    raise too_large("too many cells")
                if "worksheets/" in member.filename:
                    budget.spend(len(_EXCEL_CELL.findall(piece)))
                # Entities can swell to any size, and no spreadsheet program defines them.
                if b"<!ENTITY" in piece and member.filename.endswith(".xml"):
                    raise ValueError(f"{member.filename} defines entities")
