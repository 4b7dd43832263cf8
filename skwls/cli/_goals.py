"""The table [goal] of a study file."""

from collections.abc import Callable, Collection
from typing import Any

import skwls
from skwls.cli._keys import NUMBER, checked, suggestion

_PROBABILITY = {"threshold": (*NUMBER, list), "below": bool, "output": (str, *NUMBER)}
_DESIGN = {
    **dict.fromkeys(["maximize", "minimize"], (str, *NUMBER)),
    "limits": dict,
    "choose": list,
    "risk": NUMBER,
}
# Returns the output that a key names, given the name and where it stands.
_Finder = Callable[[Any, str], Any]


def goal_of(
    table: dict[str, Any], inputs: Collection[str], outputs: list[Any], find: _Finder
) -> Callable[[], Any]:
    """Check the table, and return a function that makes its goal, which loads scikit-learn."""

    def label(name: Any, where: str = "[goal]") -> Any:
        # A whole number would be read as a position.
        return output if isinstance(output := find(name, where), str) else float(output)

    for key in ("maximize", "minimize"):
        if isinstance(table.get(key), bool):
            raise ValueError(f'{key} in [goal] names an output, as in {key} = "{outputs[0]}".')
    checked(table, "[goal]", _PROBABILITY | _DESIGN)
    if not (design := [key for key in table if key in _DESIGN]):
        required = ["threshold", *["output"] * (len(outputs) > 1)]
        keys = checked(table, "[goal]", _PROBABILITY, required)
        keys = keys | {"output": label(keys.get("output", outputs[0]))}
        return lambda: skwls.Exceedance(**keys)
    if others := [key for key in table if key in _PROBABILITY]:
        raise ValueError(
            f"[goal] has {design[0]}, which asks for the best design, and {others[0]}, which asks "
            "for a probability. Keep one of them; a design can have `limits`."
        )
    if ("maximize" in table) == ("minimize" in table):
        raise ValueError(
            f'[goal] needs either maximize or minimize, as in minimize = "{outputs[0]}". For the '
            "probability of missing a limit, give it `output` and `threshold` instead. That is for "
            "one output at a time."
        )
    for name in table.get("choose", ()):
        if not isinstance(name, str) or name not in inputs:
            raise ValueError(
                f"choose in [goal] names {name!r:.80}, which is no input. "
                + suggestion(str(name), inputs)
            )
    limits = {
        label(name, "limits in [goal]"): _ends(name, entry)
        for name, entry in table.get("limits", {}).items()
    }
    output = label(table.get("maximize", table.get("minimize")))
    options = {key: table[key] for key in ("choose", "risk") if key in table}
    return lambda: skwls.Optimum(output, maximize="maximize" in table, limits=limits, **options)


def _ends(name: str, entry: Any) -> tuple[float | None, float | None]:
    where = f"the limit of {name!r}"
    if not (isinstance(entry, dict) and entry):
        raise ValueError(f"{where} must be like {{ max = 0.4 }} or {{ min = 1, max = 2 }}.")
    checked(entry, where, {"min": NUMBER, "max": NUMBER})
    if not entry.get("min", -float("inf")) < entry.get("max", float("inf")):
        raise ValueError(f"{where} leaves no room. Its min must be below its max.")
    return entry.get("min"), entry.get("max")
