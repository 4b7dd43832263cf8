"""An external program as an oracle."""

import copy
import numbers
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skwls._exceptions import warn
from skwls._messages import Message
from skwls._validation import KEEP_PARTS
from skwls.runs._call import headline
from skwls.runs._process import STDERR, STDOUT, run_program
from skwls.runs._returns import as_numbers
from skwls.runs._text import Field, fill, last_line, numbers_of

_COMMAND_LOG = "command.log"


class CommandOracle:
    """Run an external program once per point, each time in a new folder.

    In the arguments and the template, ``@{name}`` stands for the value of an input, with all
    its digits; a whole number has no decimal point. ``@{name:12.5e}`` applies a Python format,
    and ``@@{`` is a literal ``@{``. Other braces, dollars and at signs are left alone.

    A run fails if the program exits with a status other than 0, times out, gives no finite
    result, or gives another number of outputs than the runs before it. Its folder is then kept,
    with ``command.log``, ``stdout.log`` and ``stderr.log``, and the error names it.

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
        included. Commas separate numbers there; they are not decimal marks.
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
    files : list of path-like, optional
        Files and folders of which each run gets a copy, as they are.

    Examples
    --------
    >>> import sys
    >>> from skwls.runs import CommandOracle
    >>> oracle = CommandOracle([sys.executable, "-c", "print(@{a} * @{b})"], names=["a", "b"])
    >>> oracle([1.5, 4.0])
    6.0
    """

    vectorized = False
    # Pickles of release 0.1.0 lack these.
    outputs: Sequence[Any] | None = None
    files: Sequence[str | os.PathLike[str]] | None = None
    _copied: Sequence[Path] = ()
    # How many numbers a run must give, once that is known.
    _n_outputs = 0
    # Whether some of them may be NaN.
    _partial = False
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
        bound.names = self._check_names(list(names))
        bound._argv = self._check_args()
        bound._files, bound._copied = self._read_template(), self._find_files()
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
            return self.check(names, point.tolist())(point)
        argv, files, _ = self._fill(dict(zip(self.names, point.tolist(), strict=True)))
        if self.workdir is not None:
            os.makedirs(self.workdir, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="skwls-run-", dir=self.workdir))
        for path in self._copied:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for name, text in {**files, _COMMAND_LOG: shlex.join(argv) + "\n"}.items():
            (folder / name).write_bytes(text.encode(errors="surrogateescape"))
        if argv[0] in files:
            argv[0] = str(folder / argv[0])
            os.chmod(argv[0], 0o700)
        result = self._run(argv, folder)
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return result

    def _run(self, argv: list[str], folder: Path) -> Any:
        def failure(what: str) -> str:
            program = os.path.basename(argv[0])
            return f"{program} {what}; its logs are in {folder}{_clues(argv, folder)}"

        try:
            status = run_program(argv, folder, self.timeout)
        except OSError as error:
            raise RuntimeError(failure(f"could not be started ({error})")) from error
        if status is None:
            raise TimeoutError(failure(f"was ended after the time-out of {self.timeout:g} s"))
        if status != 0:
            how = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
            raise RuntimeError(failure(how))
        try:
            stdout = (folder / STDOUT).read_text(encoding="utf-8", errors="replace")
            fields = () if self.parser else tuple(last_line(stdout))
            parsed = (
                self.parser(stdout, folder)
                if self.parser
                else numbers_of(fields, self._first or fields)
            )
            result = as_numbers(parsed)
        except Exception as error:
            raise RuntimeError(failure(f"gave no result ({headline(error)})")) from error
        values = result.cells.ravel()
        if not (finite := np.isfinite(values)).any() or not (finite.all() or self._partial):
            text = failure(f"gave the result {values[:10].tolist()}")
            lacking = Message("incomplete", "{text}\n{remedy}", text=text, remedy=KEEP_PARTS)
            raise RuntimeError(lacking if finite.any() else text)
        if (expected := len(self.outputs or ()) or self._n_outputs) not in (0, values.size):
            raise RuntimeError(failure(f"gave {values.size} number(s), and not {expected}"))
        self._n_outputs, self._first = values.size, self._first or fields
        if result.units is not None or any(labels is not None for labels in result.axes):
            return parsed
        if self.outputs:
            return pd.Series(values, pd.Index(self.outputs, dtype=object)).to_frame().T
        return float(values[0]) if values.size == 1 else result.cells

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

    def _check_names(self, inputs: list[str]) -> list[str]:
        if self.names is None:
            return inputs
        names = list(self.names)
        if isinstance(self.names, str) or not len(names) == len(set(names)) == len(inputs):
            raise ValueError(
                f"names must list a distinct name for each of the inputs {inputs}, got "
                f"{self.names!r}."
            )
        if any(name in inputs and name != other for name, other in zip(names, inputs, strict=True)):
            raise ValueError(
                f"names={names} would swap the values of the inputs {inputs}. List them in "
                "the same order, or leave names out."
            )
        return names

    def _check_args(self) -> list[str]:
        if isinstance(self.args, str | bytes | os.PathLike):
            raise TypeError(
                f"args must be a list, since no shell splits it; got {self.args!r}. Write "
                "['program', 'argument', ...], or use shlex.split."
            )
        argv = [os.fspath(a) if isinstance(a, os.PathLike) else str(a) for a in self.args]
        if not argv:
            raise ValueError("args is empty. List the program, then its arguments.")
        program = shutil.which(os.path.expanduser(argv[0]))
        if program is None:
            raise FileNotFoundError(
                f"The program {argv[0]!r} was not found, or is not executable. Put it on PATH "
                "or give its path, and make each argument an item of its own."
            )
        # Links are not followed: a virtual environment's python depends on where it is called.
        return [self._in_folder(argument) for argument in (os.path.abspath(program), *argv[1:])]

    def _in_folder(self, argument: str) -> str:
        """Point an argument that names the template, as in ``--deck=path``, to the filled copy."""
        if self.template is None:
            return argument
        template, (head, sign, tail) = Path(self.template).expanduser(), argument.partition("=")
        for start, path in (("", argument), (head + sign, tail)):
            with suppress(OSError, ValueError):
                if template.samefile(os.path.expanduser(path)):
                    return start + template.name
        return argument

    def _find_files(self) -> list[Path]:
        if isinstance(self.files, str | os.PathLike):
            raise TypeError(f"files must be a list of paths; write [{self.files!r}].")
        paths = [Path(path).expanduser().absolute() for path in self.files or ()]
        for path in paths:
            if not path.exists():
                raise FileNotFoundError(f"files lists {path}, which does not exist. Correct it.")
            if sum(other.name == path.name for other in set(paths)) > 1:
                raise ValueError(f"files lists two named {path.name!r}. Rename one.")
        return list(dict.fromkeys(paths))

    def _read_template(self) -> dict[str, str]:
        if self.template is None:
            return {}
        path = Path(self.template).expanduser()
        if path.name in (STDOUT, STDERR, _COMMAND_LOG):
            raise ValueError(f"A log of the run would overwrite the template {path}. Rename it.")
        try:
            # Through bytes, so that line ends and legacy encodings reach the program intact.
            return {path.name: path.read_bytes().decode(errors="surrogateescape")}
        except OSError as error:
            raise type(error)(
                f"The template {os.fspath(self.template)[:200]!r} cannot be read "
                f"({error.strerror}). Give the path of a file."
            ) from error


def _clues(argv: list[str], folder: Path) -> str:
    """Return the lines that follow the first one in the error of a failed run."""
    lines = [
        f"{argument!r} is not in the folder of the run; if the program reads it, give its "
        "absolute path."
        for argument in argv[1:]
        if os.path.exists(argument) and not os.path.exists(folder / argument)
    ]
    for name in (STDERR, STDOUT):
        if (folder / name).exists():
            with open(folder / name, "rb") as log:
                log.seek(max(0, log.seek(0, os.SEEK_END) - 2000))
                tail = log.read().decode(errors="replace").strip().splitlines()[-10:]
            if tail:
                lines += [f"End of {name}:", *tail]
                break
    return "".join(f"\n{line}" for line in lines)
