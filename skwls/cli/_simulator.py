"""The program of a study file, as an oracle."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skwls import CommandOracle
from skwls.cli._keys import NUMBER

if TYPE_CHECKING:
    from skwls.cli._study import StudyFile

SIMULATOR_KEYS = {
    **dict.fromkeys(["template", "scheduler", "workdir", "results"], str),
    **dict.fromkeys(["workers", "retries"], int),
    **dict.fromkeys(["command", "files"], list),
    "timeout": NUMBER,
    "keep": bool,
    "patterns": dict,
}
# A script is run where it is, since it may need its neighbours.
_SCRIPTS = {".py", ".sh", ".jl", ".m", ".r", ".js", ".pl", ".rb", ".tcl", ".lua", ".jar", ".ps1"}
# A name at the start of a line or after another value, so that "stress" is not "max stress".
_NAMED_NUMBER = r"(?:^|[,;|:]|\d\s)\s*{}\s*[=:]\s*([^\s,;|]+)"


@dataclass
class Patterns:
    """Reads each output with a regular expression, from the standard output or from a ``file``."""

    patterns: dict[Any, str]
    file: str | None

    def __call__(self, stdout: str, folder: Path) -> list[float]:
        text = (folder / self.file).read_text(errors="replace") if self.file else stdout
        values = []
        for name, pattern in self.patterns.items():
            if not (found := re.findall(pattern, text, re.MULTILINE)):
                raise ValueError(f"the pattern of {name!r} matches nothing")
            values.append(float(found[-1].lower().replace("d", "e")))
        return values


def oracle_of(study: "StudyFile") -> CommandOracle:
    """Return the simulator."""
    keys, folder = study.simulator, study.path.parent
    if not keys.get("command"):
        raise ValueError(
            f'{study.path.name} has no [simulator] with a command = ["program", ...]. Add one, or '
            "make the runs yourself with `skwls ask` and `skwls tell`."
        )
    words, files = list(map(str, keys["command"])), [folder / str(f) for f in keys.get("files", [])]
    for i, word in enumerate(words):
        path = folder / word
        if os.path.isabs(word) or word == keys.get("results") or not os.path.isfile(path):
            continue
        if i == 0 or path.suffix.lower() in _SCRIPTS or word == keys.get("template"):
            words[i] = str(path)
        else:
            # The program may write to it, so no two runs may share it.
            words[i] = path.name
            files.append(path)
    is_searched = "patterns" in keys or "results" in keys
    return CommandOracle(
        words,
        template=folder / keys["template"] if "template" in keys else None,
        parser=Patterns(_patterns(study), keys.get("results")) if is_searched else None,
        timeout=keys.get("timeout"),
        workdir=folder / keys["workdir"] if "workdir" in keys else None,
        keep=keys.get("keep", False),
        outputs=study.outputs,
        files=files,
    )


def _patterns(study: "StudyFile") -> dict[Any, str]:
    patterns = {name: _NAMED_NUMBER.format(re.escape(str(name))) for name in study.outputs}
    for name, pattern in study.simulator.get("patterns", {}).items():
        try:
            if re.compile(pattern).groups != 1:
                raise re.error("it needs one pair of brackets, around the number")
        except (re.error, TypeError) as error:
            raise ValueError(
                f"The pattern of {name!r} in {study.path.name} is wrong: {error}."
            ) from None
        patterns[study.output(name, "patterns")] = pattern
    return patterns
