"""Reading TOML, and refusing the values that no key of a study file can take."""

import math
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

# A study with the most inputs, each with a long list of levels, fits into this many bytes.
_MOST_BYTES = 20_000_000
# No key of a study lies deeper than half of this among tables and lists.
_MOST_DEPTH = 12
_KEY_PART = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
# The parser's time and memory grow with the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(rf"\.(?:[ \t]*{_KEY_PART}[ \t]*\.){{100}}")
_TOO_DEEP = "its lists or tables are nested too deeply. Check the brackets and the dots in keys."
_TOO_LARGE = f"a whole number is too large. Keep numbers below {sys.float_info.max:.1e}."
BACKSLASH_REMEDY = (
    "In double quotes, a backslash starts an escape such as \\t for a tab. Put a path or a pattern "
    "in single quotes, as in 'C:\\tools\\sim.exe', or write a path with forward slashes."
)


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, or in UTF-16 with its mark."""
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(
            f"it is larger than {_MOST_BYTES // 10**6} MB. Check that it is the study file, and "
            "keep earlier runs in a `data` sheet."
        )
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("it is no UTF-8 text. Save it as that.") from None


def parsed(text: str) -> dict[str, Any]:
    """Return the keys of a text. They are shallow, and each number fits a float and is no NaN."""
    if _LONG_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{error}. {_remedy(text)}") from None
    # Python refuses to read an integer with thousands of digits.
    except ValueError:
        raise ValueError(_TOO_LARGE) from None
    _check_values(keys, ())
    return keys


def _remedy(text: str) -> str:
    """Return the remedy for a text that is no TOML. It names the usual faults if it finds them."""
    if _is_toml(text.replace("\\", "/")):
        return BACKSLASH_REMEDY
    if _is_toml(re.sub(r"(=\s*[-+]?\d+),(?=\d)", r"\1.", text)):
        return "Write numbers with a decimal point, as in 0.5, and without commas."
    general = "Put text, and names with spaces or signs, in quotes."
    return f"{general} {BACKSLASH_REMEDY}" if "\\" in text else general


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _check_values(value: Any, place: tuple[str, ...], depth: int = 0) -> None:
    if depth > _MOST_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict):
        for key, item in value.items():
            _check_values(item, (*place, key), depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check_values(item, place, depth + 1)
    elif isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"in {'.'.join(place)!r:.80}, {_TOO_LARGE}")
    elif isinstance(value, float) and math.isnan(value):
        raise ValueError(f"{'.'.join(place)!r:.80} holds nan, which is no number. Give a number.")
