"""Headings that are a name and a unit, such as "Time (h)"."""

import re

# The space tells a unit from an argument, as in "v(out)".
_WITH_UNIT = re.compile(r"(.*\S)\s+(?:\[([^][]*)\]|\(([^()]*)\))")


def name_and_unit(heading: object) -> tuple[str, str]:
    """Return a heading without the unit in brackets at its end, and that unit if it has one."""
    if match := _WITH_UNIT.fullmatch(str(heading)):
        return match[1], (match[2] or match[3] or "").strip()
    return str(heading), ""


def with_unit(name: object, unit: str) -> str:
    """Return a name with its unit in brackets, unless the name ends with that already."""
    return f"{name} [{unit}]" if unit and name_and_unit(name)[1] != unit else str(name)
