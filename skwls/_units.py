"""Telling a unit from the other words that a program prints beside a number.

Units are only compared, never converted. Other words, such as "converged", may change freely.
"""

import re

_PREFIX = "[afpnuµμmcdhkKMGTPE]"
_SYMBOLS = (
    "s|sec|m|g|t|A|K|mol|M|cd|Hz|N|Nm|Pa|bar|J|eV|cal|W|Wh|Ah|VA|C|V|F|\u03a9|\u2126|[oO]hms?|S|Wb|T|H|L|l"
    "|rad|B|iB|b|bits?|bps|Bq|Gy|Sv|lm|lx|P|St|Da|Torr|flops|FLOPS"
)
# Lone prefixes, as in "1.5 k", and the symbols that take no prefix.
_OTHER_SYMBOLS = (
    "[fpnuµμkG]|[mM]eg|h|d|y|%|‰|°[CFKR]?|℃|℉|Å|dB[mA]?|deg[CFK]?|pp[mbt]|rpm|atm|psi[ag]?|ksi|mmHg"
    "|ft|feet|yd|mi|oz|lbf|mph|kph|hp|Ha|Ry|a\\.u|B[tT][uU]|[$€£]"
)
_NAMED_PREFIX = "femto|pico|nano|micro|milli|centi|kilo|mega|giga|tera"
_NAMES = (
    "second|[mnu]?sec|minute|min|hour|hr|day|week|month|year|yr|meter|metre|micron|inch|inche|foot"
    "|yard|mile|mil|gram|ton|tonne|lb|pound|kip|newton|pascal|joule|calorie|watt|volt|amp|ampere"
    "|ohm|farad|hertz|kelvin|celsius|fahrenheit|degree|radian|liter|litre|gallon|gal|byte|percent"
    "|knot|hartree|bohr|angstrom|thousand|million|billion"
)
# The first factor of a unit, such as the "kg" of "kg/m^3".
_UNIT = re.compile(
    rf"(?:1?/)?(?:{_PREFIX}?(?:{_SYMBOLS})|{_OTHER_SYMBOLS}"
    rf"|(?P<name>(?i:(?:{_NAMED_PREFIX})?(?:{_NAMES})))[sS]?)(?P<rest>[-/*·^²³⁻\d].{{0,30}})?"
)
# These words are far more often English, or Fortran's true and false, than a unit.
_WORDS = {"as", "at", "am", "ab", "al", "PM", "dt", "T", "F"}
# A unit has at most this many words, as "W / m K" has.
_MOST_WORDS = 4
_NEXT_WORD = re.compile(r"[ \t]{0,40}[(\[]?([^\s,;:=|()\[\]\"']{1,40}+)[)\]]?+(?![ \t]{0,40}[=:])")
# The end of a label, as in "time [ms] = " or "time_ms: ".
_LABEL_END = re.compile(r"(?:[(\[]([^\n()\[\]]{1,20})[)\]]|_([^\W_]{1,8}))\s{0,20}[=:]?\s{0,40}$")
# That end lies within this many characters of its number.
_LABEL_REACH = 90


def unit_of(word: str) -> str:
    """Return the unit that a word is, without a plural; or "" if it is none."""
    word = word.strip("()[]").removesuffix(".")
    if word in _WORDS or not (found := _UNIT.fullmatch(word)):
        return ""
    return found["name"].lower() + (found["rest"] or "") if found["name"] else word


def unit_beside(text: str, start: int, end: int) -> str:
    """Return the unit that follows the number ``text[start:end]``, or else ends its label."""
    if unit := _unit_at(text, end):
        return unit
    label = _LABEL_END.search(text, max(start - _LABEL_REACH, 0), start)
    # A single letter after an underscore is a subscript, as in "C_L".
    return _unit_at(label[1] or label[2], 0) if label and (label[1] or len(label[2]) > 1) else ""


def _unit_at(text: str, place: int) -> str:
    """Return the unit of one or more words that starts at a place in a text, or ""."""
    words: list[str] = []
    while len(words) < _MOST_WORDS and (found := _NEXT_WORD.match(text, place)):
        is_part = words and found[1] in ("/", "*", "·", "per", *"F" * words[-1].startswith("deg"))
        # "(min)" after a number is the opposite of "(max)".
        if not (is_part or unit_of(found[1])) or found[0].strip() == "(min)":
            break
        words.append(unit_of(found[1]) or found[1])
        place = found.end()
    return " ".join(words)
