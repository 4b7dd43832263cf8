"""An external program as an oracle."""

import copy
import numbers
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skwls._exceptions import warn
from skwls._messages import Message, derivative_name
from skwls._typing import Array
from skwls._validation import KEEP_PARTS
from skwls.runs._call import headline
from skwls.runs._digests import SCRIPTS, digests_of
from skwls.runs._freshness import Before
from skwls.runs._gradients import is_pair
from skwls.runs._notes import caution, current_run, note_units
from skwls.runs._options import COMMAND_LOG, checked_args, checked_names, found_files, read_template
from skwls.runs._parsed import (
    at_outputs,
    decoded,
    is_curve,
    shown_result,
    with_derivatives,
    without_units,
)
from skwls.runs._process import STDERR, STDOUT, end_programs, run_program
from skwls.runs._results import Outputs
from skwls.runs._returns import as_numbers
from skwls.runs._template import fill, overflows
from skwls.runs._text import Field, last_line, readings_of

# The usual ways in which a program says that it lacks a file, and the name of such a file.
# After "cannot open", that name or the word "file" must follow, since servers are opened too.
_FILE_NAME = re.compile(r"[\w/.-]+\.[A-Za-z]\w*")
_CANNOT_OPEN = re.compile(
    r"no such file|file not found|"
    rf"(not|n't|unable to) open(( \w+){{0,2}} file|\W+{_FILE_NAME.pattern})",
    re.IGNORECASE,
)


class CommandOracle:
    """Run an external program once per point, each time in a new folder.

    In the arguments and the template, ``@{name}`` stands for the value of an input, with all
    its digits; a whole number has no decimal point. ``@{name:12.5e}`` applies a Python format,
    and ``@@{`` is a literal ``@{``. Other braces, dollars and at signs are left alone. A value
    that is wider than its format gets a warning.

    A run fails if the program exits with a status other than 0, times out, gives no finite
    result, or gives another number of outputs or another unit than the runs before it. Its folder
    is then kept, with ``command.log``, ``stdout.log`` and ``stderr.log``, and the error names it.
    With ``ActiveSampler(gradient=True)``, a parser returns ``(results, gradient)``. Without a
    parser, the last line has the outputs, then the first output's derivative by each input, then
    the second output's, and so on.

    In a study, the folder of run 12 is called ``skwls-run-12-`` and a few random letters.

    Parameters
    ----------
    args : list of str or path-like
        The program and its arguments; no shell reads them. The program is looked for on
        ``PATH`` or from the current folder. It starts in the folder of the run, so any other
        file but the template needs an absolute path.
    template : path-like, optional
        An input file with placeholders. Each run gets a filled copy under the same file name.
        If the program or an argument is this file, the copy takes its place.
    parser : callable, optional
        ``parser(stdout, folder)`` returns a number, or a sequence or a dict of them, given the
        standard output and the `pathlib.Path` of the run. By default the result is the
        numbers on the last non-empty line of the standard output, Fortran's ``1.5D+03``
        included. Whether ``12,5`` is one number or two is decided by the number of ``outputs``.
    timeout : float, optional
        Seconds after which the program's whole process group is ended. Ctrl-C ends it too.
    names : list of str, optional
        What the placeholders call the inputs, in order. By default, the names of the model's
        inputs, or x0, x1, ... without a model.
    workdir : path-like, optional
        Where the folders of the runs are made; by default the system's temporary folder.
    keep : bool, default=False
        Whether to keep the folders of successful runs too.
    outputs : list, optional
        A name for each number that a run gives. A run with more or fewer fails, even the first.
        If they are numbers, a curve that the parser returns as a Series is interpolated at them.
    files : list of path-like, optional
        Files and folders of which each run gets a copy, as they are.
    results : path-like, optional
        A file that the program writes, relative to the folder of the run. Its text takes the place
        of the standard output, and a run that does not write it fails.

    Examples
    --------
    >>> import sys
    >>> from skwls.runs import CommandOracle
    >>> oracle = CommandOracle([sys.executable, "-c", "print(@{a} * @{b})"], names=["a", "b"])
    >>> oracle([1.5, 4.0])
    6.0
    """

    vectorized = False
    # An argument with one of these endings is a script, and so a part of the simulator.
    _SCRIPTS = SCRIPTS
    # How a parser of the package's own warns, from whichever worker it runs on.
    _caution = staticmethod(caution)
    # Pickles of release 0.1.0 lack these.
    outputs: Sequence[Any] | None = None
    files: Sequence[str | os.PathLike[str]] | None = None
    results: str | os.PathLike[str] | None = None
    _copied: Sequence[Path] = ()
    # Whether a study makes the calls, and whether its workers may be on other machines.
    _in_study = False
    _is_remote = False
    # The unit that each output has been printed with so far.
    _units: Sequence[str | None] = ()
    # How many numbers a run must give, once that is known.
    _n_outputs = 0
    # Whether some of them may be NaN.
    _partial = False
    # Whether a run gives derivatives too.
    _with_gradient = False
    # The last line of the first run that succeeded.
    _first: tuple[Field, ...] = ()

    def __init__(
        self,
        args: Sequence[str | os.PathLike[str]],
        *,
        template: str | os.PathLike[str] | None = None,
        parser: Callable[[str, Path], Any] | None = None,
        timeout: float | None = None,
        names: Sequence[str] | None = None,
        workdir: str | os.PathLike[str] | None = None,
        keep: bool = False,
        outputs: Sequence[Any] | None = None,
        files: Sequence[str | os.PathLike[str]] | None = None,
        results: str | os.PathLike[str] | None = None,
    ) -> None:
        self.args = args
        self.template = template
        self.parser = parser
        self.timeout = timeout
        self.names = names
        self.workdir = workdir
        self.keep = keep
        self.outputs = outputs
        self.files = files
        self.results = results
        self._argv: list[str] = []
        self._files: dict[str, str] = {}

    def __repr__(self) -> str:
        options = "".join(
            f", {name}={value!r}"
            for name in (
                "template",
                "parser",
                "timeout",
                "names",
                "workdir",
                "keep",
                "outputs",
                "files",
                "results",
            )
            if (value := getattr(self, name)) is not None and value is not False
        )
        return f"{type(self).__name__}({self.args!r}{options})"

    def check(self, names: list[str], point: Sequence[Any] | None = None) -> "CommandOracle":
        """Find what would fail at every point, without running anything.

        Parameters
        ----------
        names : list of str
            The names of the model's inputs, used unless the oracle has its own.
        point : list, optional
            A value of each to try the formats with; needed only where one is text.

        Returns
        -------
        CommandOracle
            A copy that is bound to the names. It holds the text of the template, so workers
            need no access to that file and editing it does not change a study under way.
        """
        if self.parser is not None and not callable(self.parser):
            raise TypeError(f"parser must be a function (stdout, folder), got {self.parser!r}.")
        if isinstance(self.outputs, str):
            raise TypeError(f"outputs must be a list of names; write [{self.outputs!r}].")
        timeout = self.timeout
        if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout > 0):
            raise ValueError(f"timeout must be a positive number of seconds, got {timeout!r}.")
        bound = copy.copy(self)
        bound.names = checked_names(self.names, list(names))
        bound._argv = checked_args(self.args, self.template, is_remote=self._is_remote)
        bound._files, bound._copied = read_template(self.template), found_files(self.files)
        if self.workdir is not None:
            bound.workdir = Path(self.workdir).expanduser().absolute()
            if bound.workdir.exists() and not bound.workdir.is_dir():
                raise NotADirectoryError(f"workdir must be a folder, and {bound.workdir} is not.")
        trial = [value if isinstance(value, str) else 0.0 for value in point or [0.0] * len(names)]
        used = bound._fill(dict(zip(bound.names, trial, strict=True)))[2]
        if unused := [name for name in bound.names if name not in used]:
            message = (
                f"The program never gets the input(s) {unused}. Write @{{{unused[0]}}} in the "
                "program's arguments or in the template, where the value belongs."
            )
            if self.template is None:
                message += " If the program has an input file, name that as `template`."
            if not used:
                raise ValueError(message)
            warn(message)
        return bound

    def __call__(self, x: ArrayLike) -> Any:
        """Run the program at one point.

        Parameters
        ----------
        x : array-like of shape (n_inputs,)
            The point.

        Returns
        -------
        float or ndarray of shape (n_outputs,)
            The result. One with labels or units stays as the parser gave it, and with ``outputs``
            it is a DataFrame of one row.

        Raises
        ------
        RuntimeError, TimeoutError
            If the run fails.
        """
        point = np.atleast_1d(np.asarray(x, dtype=object))
        if point.ndim != 1 or (self.names is not None and len(point) != len(self.names)):
            size = "n_inputs" if self.names is None else len(self.names)
            raise ValueError(f"Expected one point of shape ({size},), got shape {point.shape}.")
        if not self._argv or self.names is None:
            defaults = [f"x{i}" for i in range(len(point))]
            names = defaults if self.names is None else list(self.names)
            bound = self.check(names, point.tolist())
            result, self._units = bound(point), bound._units
            return result
        argv, files, _ = self._fill(dict(zip(self.names, point.tolist(), strict=True)))
        if not self._in_study:
            self._warn_of_overflow([point.tolist()])
        if self.workdir is not None:
            os.makedirs(self.workdir, exist_ok=True)
        # The random ending keeps apart the tries of a run, and studies that share a folder.
        number = "" if (run := current_run()) is None else f"{run}-"
        folder = Path(tempfile.mkdtemp(prefix=f"skwls-run-{number}", dir=self.workdir))
        for path in self._copied:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, folder / path.name)
        for name, text in {**files, COMMAND_LOG: shlex.join(argv) + "\n"}.items():
            (folder / name).write_bytes(text.encode(errors="surrogateescape"))
        if argv[0] in files:
            argv[0] = str(folder / argv[0])
            os.chmod(argv[0], 0o700)
        elif self._is_remote and not os.path.exists(argv[0]):
            argv[0] = os.path.expanduser(str(self.args[0]))
        result = self._run(argv, folder)
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return result

    def _run(self, argv: list[str], folder: Path) -> Any:
        def failure(what: str) -> str:
            program = os.path.basename(argv[0])
            return f"{program} {what}; its logs are in {folder}{_clues(argv, folder)}"

        before = Before(folder, self.results)
        try:
            status = run_program(argv, folder, self.timeout, self._owner)
        except OSError as error:
            raise RuntimeError(failure(f"could not be started ({error})")) from error
        if status is None:
            raise TimeoutError(failure(f"was ended after the time-out of {self.timeout:g} s"))
        if status != 0:
            how = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
            raise RuntimeError(failure(how))
        try:
            parsed, gradient, fields, units = self._read(folder, before)
            result = as_numbers(parsed)
        except Exception as error:
            # A ValueError is a reader's plain refusal. The type of any other error is a clue.
            why = headline(error).removeprefix("ValueError: ")
            raise RuntimeError(failure(f"gave no result ({why})")) from error
        values = result.cells.ravel()
        if not (finite := np.isfinite(values)).any() or not (finite.all() or self._partial):
            text = failure(f"gave {shown_result(result)}")
            lacking = Message("incomplete", "{text}\n{remedy}", text=text, remedy=KEEP_PARTS)
            raise RuntimeError(lacking if finite.any() else text)
        # A curve on its own times may have any length.
        expected = len(self.outputs or ()) or (0 if is_curve(result) else self._n_outputs)
        if expected not in (0, values.size):
            text = failure(f"gave {values.size} number(s), and not {expected}")
            template = "{text}\nPrint all outputs in the last line, or pick them out with $PARSER."
            raise RuntimeError(
                text if self.parser else Message("output_count", template, text=text)
            )
        if problem := self._take_units(units, values):
            raise RuntimeError(failure(problem))
        self._n_outputs, self._first = values.size, self._first or fields
        if result.units is None and all(labels is None for labels in result.axes):
            parsed = float(values[0]) if values.size == 1 else result.cells
            if self.outputs:
                parsed = pd.Series(values, pd.Index(self.outputs, dtype=object)).to_frame().T
        return (parsed, *gradient) if gradient else parsed

    def _read(
        self, folder: Path, before: Before
    ) -> tuple[Any, list[Any], tuple[Field, ...], list[str]]:
        """Return a run's result, its gradient, the fields of its last line, and its units.

        The gradient is a list of one item, or of none. A run that a parser reads has no fields.
        """
        text = decoded((folder / STDOUT).read_bytes() if self.results is None else before.written())
        outputs, fields, gradient = list(self.outputs or ()), tuple[Field, ...](), []
        if self.parser:
            parsed = before.parsed(self.parser, text, folder)
            if self._with_gradient and is_pair(parsed):
                parsed, *gradient = parsed
        else:
            inputs = list(self.names or ()) if self._with_gradient else []
            count = len(outputs) or self._n_outputs
            fields = tuple(last_line(text, count * (1 + len(inputs)), self._first))
            slopes = [derivative_name(output, name) for output in outputs for name in inputs]
            parsed = readings_of(fields, self._first or fields, outputs + slopes)
            if inputs:
                is_bare = len(parsed) == len(fields)
                parsed, *gradient = with_derivatives(parsed, count, len(inputs), is_bare)
        parsed, units = without_units(parsed, outputs)
        return at_outputs(parsed, outputs), gradient, fields, units

    def _take_units(self, units: list[str], values: Array) -> str | None:
        """Note the units that a run has printed, or say how they differ from the earlier ones."""
        known = self._units if len(self._units) == len(units) else [None] * len(units)
        # A missing value is often printed without its unit.
        found = [
            unit if np.isfinite(v) else old
            for unit, old, v in zip(units, known, values, strict=False)
        ]
        for old, new, value in zip(known, found, values, strict=False):
            if old not in (None, new):
                return (
                    f"gave {value:.15g} in the unit {new!r}, and earlier runs in {old!r}; make it "
                    "print every run in the same unit"
                )
        # A study compares the units itself, since its workers know nothing of each other.
        if self._in_study:
            note_units(units)
        elif units:
            self._units = found
        return None

    def _join_study(
        self, points: pd.DataFrame, outputs: Outputs, n_outputs: int, *, partial: bool, alone: bool
    ) -> None:
        """Learn what a study knows of the outputs, and check its next points before any is run."""
        self._in_study, self._n_outputs, self._partial = True, n_outputs, partial
        self._units = outputs.units or ()
        results = os.path.normpath(self.results or "")
        if not alone and (os.path.isabs(results) or results.split(os.sep)[0] == os.pardir):
            raise ValueError(
                f"Runs that go on at the same time would all write {results}, and read each "
                "other's results. Give a path inside the run's folder, or make one run at a time."
            )
        self._warn_of_overflow(points.astype(object).to_numpy().tolist())

    def _warn_of_overflow(self, points: list[list[Any]]) -> None:
        texts = [*self._argv[1:], *self._files.values()]
        named = [dict(zip(self.names or (), point, strict=True)) for point in points]
        found = (field for values in named for text in texts for field in overflows(text, values))
        for name, placeholder, width in dict.fromkeys(found):
            caution(
                f"A value of the input {name!r} needs more than the {width} characters of "
                f"{placeholder}. It is written in full, which shifts the rest of its line, so a "
                "program that reads fixed columns will misread it. Widen the field, or give it "
                "fewer decimals."
            )

    def _digests(self, journal: str) -> dict[str, str]:
        """Return a digest of each part of the simulator, for the journal at this path."""
        return digests_of(self.args, self.template, self.files or (), Path(journal).parent)

    @property
    def _owner(self) -> tuple[str, ...]:
        """What all copies of this oracle have in common, in any process."""
        return tuple(map(str, self.args))

    def _end_programs(self) -> None:
        """End the runs that this process has under way."""
        end_programs(self._owner)

    def _fill(self, values: dict[str, Any]) -> tuple[list[str], dict[str, str], set[str]]:
        """Return the arguments and the input files at a point, and the inputs that they use."""
        argv, files, used = self._argv[:1], {}, set()
        for argument in self._argv[1:]:
            text, found = fill(argument, values, f"the argument {argument!r}")
            argv.append(text)
            used |= found
        for name, template in self._files.items():
            files[name], found = fill(template, values, f"the template {name}")
            used |= found
        return argv, files, used


def _clues(argv: list[str], folder: Path) -> str:
    """Return the lines that follow the first one in the error of a failed run."""
    name, tail = _end_of_log(folder)
    # A program may be given a file as an argument, or may name it when it cannot open it. It often
    # puts its own name in the same line.
    own = set(map(os.path.basename, argv))
    named = _FILE_NAME.findall("\n".join(filter(_CANNOT_OPEN.search, tail)))
    words = [*filter(os.path.exists, argv[1:]), *(word for word in named if word not in own)]
    lines = [
        f"{word!r} is not in the folder of the run; if the program reads it, list it "
        "in `files`, or give its absolute path."
        for word in dict.fromkeys(words)
        if not os.path.isabs(word) and not os.path.exists(folder / word)
    ]
    lines += [f"End of {name}:", *tail] if tail else []
    return "".join(f"\n{line}" for line in lines)


def _end_of_log(folder: Path) -> tuple[str, list[str]]:
    """Return the name and the last lines of a run's errors, or of its output if it has none."""
    for name in (STDERR, STDOUT):
        if (folder / name).exists():
            with open(folder / name, "rb") as log:
                log.seek(max(0, log.seek(0, os.SEEK_END) - 2000))
                if tail := log.read().decode(errors="replace").strip().splitlines()[-10:]:
                    return name, tail
    return "", []
