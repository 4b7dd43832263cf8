"""From the bytes of a text file to its characters."""

import codecs
import re
from collections.abc import Sequence

from skwls._io.sheets.grids import SheetError, extra

# The marks with which a file says that it has wide characters; the longer ones are tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets write where they do not write Unicode, the commonest first.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]


def decoded(data: bytes, names: Sequence[str]) -> tuple[str, str | None]:
    """Return the text, and its code page if that is a guess.

    The ``names`` that the text may hold help to tell code pages apart.
    """
    head = data[:2000]
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding), None
    except UnicodeDecodeError as error:
        text = data.decode(encoding, "replace")
        # Text in a code page is valid UTF-8 only here and there, by chance.
        n_foreign = len(text) - len(text.encode("ascii", "ignore"))
        is_mostly_valid = n_foreign > 3 * text.count("\ufffd")
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8) or is_mostly_valid:
            raise SheetError(
                f"byte {error.start:,} is damaged. Save it again as CSV UTF-8."
            ) from None
    if telling := [name.casefold() for name in names if not name.isascii()]:
        texts = [data.decode(page, "replace") for page in _CODE_PAGES]
        hits = [sum(map(text.casefold().__contains__, telling)) for text in texts]
        if max(hits):
            return texts[hits.index(max(hits))], None
    matches = extra("charset_normalizer").from_bytes(data, cp_isolation=_CODE_PAGES)
    # A table has few words to judge by, so Western text is assumed unless whole words are foreign.
    is_foreign = re.search(rb"[\x80-\xff]{4}", data) and matches
    page = matches.best().encoding if is_foreign else _CODE_PAGES[0]
    return data.decode(page, "replace"), page
