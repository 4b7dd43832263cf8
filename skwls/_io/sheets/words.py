"""The words that tell units, roles, totals and missing results from names."""

import re
from typing import Any

from skwls._io.sheets.grids import NOTHING, filled

# A unit that shows by its brackets or its signs. "20%" is a value, but "1/s" is a unit.
_MARKED_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|units?|(?![-+<>~]?\d(?<!1(?=/))).{0,7}[°%/µ²³^].{0,6}|k?g|[mck]m|[kMG]?Pa|bar"
)
# A unit that could also be a name.
_UNIT_SYMBOL = re.compile(r"[numkMG]?([smgKNVAWJLlMCFhd]|Hz|mol|Pa|Nm|Wh|eV|bar|m[23])")
# A unit that is spelled out.
_UNIT_WORD = re.compile(
    r"(milli|centi|kilo)?(sec(ond)?|min(ute)?|hour|hr|day|met(er|re)|gram|lit(er|re)|volt|watt"
    r"|newton|pascal|joule)s?|deg(rees?)? ?[cf]?|celsius|kelvin|percent|pct|rpm|ppm|psi|atm|rad"
    r"|equiv|db|ft|lb|none|unitless|dimensionless",
    re.I,
)
# What a second header row says of a column's role or type.
_ROLE = re.compile(
    r"((meta)?data|value|role|type|kind|input|output|factor|response|parameter|variable|objective"
    r"|target|feature|result|(in)?dependent|continuous|discrete|categorical|numeric|number|text"
    r"|string|str|float|double|real|int(eger)?|bool|object|ignore|min|max)(s|32|64)?",
    re.I,
)
# What people write in place of a number.
_NO_RESULT = re.compile(
    r"fail(ed|ure)?|error|err|crash(ed)?|time[d ]*out|diverged|pending|missing|none|tbd|n\.?d\.?"
    r"|\?+|#[a-z/0]+[!?]",
    re.I,
)
# The label of a line that sums up the others.
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|avg|mean|median)\b.{0,12}", re.I)
# These may also be somebody's name, so they count only in a column of numbers.
_STATISTIC = re.compile(r"(max|min|s[td]|var|count)[\w .]{0,16}", re.I)
# Beside a clear unit, a word of up to this many letters is taken for a unit too.
_SHORT = 5


def is_missing(cell: Any) -> bool:
    """Say whether a cell stands for a number that is lacking, as "n/a" and "failed" do."""
    text = str(cell)
    # Sodium is no missing value.
    return text != "Na" and (text.lower() in NOTHING or bool(_NO_RESULT.fullmatch(text)))


def is_description(cell: Any) -> bool:
    """Say whether a cell is a unit or a role."""
    kinds = (_MARKED_UNIT, _UNIT_SYMBOL, _UNIT_WORD, _ROLE)
    return any(kind.fullmatch(str(cell)) for kind in kinds) and str(cell).lower() != "n/a"


def describes_columns(row: list[Any]) -> bool:
    """Say whether a row holds units or roles, rather than names or data."""
    cells = [str(row[j]) for j in filled(row)]
    others = [cell for cell in cells if not is_description(cell)]
    if has_marked_unit(cells) and all(len(cell) <= _SHORT for cell in others):
        return not any(cell[0].isdigit() or is_missing(cell) for cell in others)
    return len(cells) > 3 * len(others)


def has_marked_unit(row: list[Any]) -> bool:
    """Say whether a row has a unit that could be no name."""
    return any(_MARKED_UNIT.fullmatch(str(cell)) for cell in row)


def has_only_roles(row: list[Any]) -> bool:
    """Say whether every cell of a row is a role, such as "input"."""
    return all(_ROLE.fullmatch(str(row[j])) for j in filled(row))


def is_summary(label: str, is_among_numbers: bool) -> bool:
    """Say whether a row's first cell calls it a line of totals or averages."""
    return bool(_SUMMARY.fullmatch(label) or (is_among_numbers and _STATISTIC.fullmatch(label)))
