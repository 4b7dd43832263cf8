"""A file to which every step and every run is added as it happens; see docs/formats.md."""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skwls._messages import Message
from skwls._rows import find_close_rows, find_keys, row_keys
from skwls._typing import Array
from skwls.runs._database import Database, append
from skwls.runs._entries import Contents, Entry, StepEntry, StopEntry
from skwls.runs._inputs import brief_difference, difference
from skwls.runs._journal_file import Revision, Tables, blob_of, create_tables, run_row, step_row
from skwls.runs._results import Outputs
from skwls.runs._revisions import Revised

# Given data are the same if they agree to the six digits that a spreadsheet may keep.
_GIVEN_TOLERANCE = 1e-5


class Journal:
    """The steps and runs of a study, in a file that several processes may share.

    The file is created, or opened, checked and brought to the latest format, at once. One without
    runs gives way to a study of other inputs or outputs. That is recorded only with the study's
    first entry, since another process may be making the first runs of the study as it was.

    Parameters
    ----------
    path : path-like
        The file.
    inputs : dict of str to str
        A summary of the law of each input, in order.
    given : ndarray of shape (n, n_inputs)
        The points of the study's given data, oldest first. What was chosen with the help of any
        other data is hidden, which keeps held-out rows from leaking into a cross-validated fit.
    seed : int
        Stored if the file is new.

    Attributes
    ----------
    path : str
        The absolute path.
    seed : int
        The seed in the file.
    revised : Revised

    Raises
    ------
    ValueError
        If the file is not a journal, is damaged, has a newer format or has runs of other inputs.
    OSError
        If it cannot be created or written.
    """

    def __init__(
        self, path: str | os.PathLike[str], inputs: dict[str, str], given: Array, seed: int
    ) -> None:
        self._file, self._inputs, self._given = Database(path), dict(inputs), given
        self.path, self._given_keys = self._file.path, row_keys(given)
        with self._file.transaction("IMMEDIATE", mode="rwc") as db:
            # Under the lock, an empty file is new or was left by a creator that was killed.
            if os.path.getsize(self.path) == 0:
                create_tables(db, {"study": [(json.dumps(list(inputs.items())), str(int(seed)))]})
            tables = Tables.opened(db, self._file)
            self.seed, self.revised, self._outputs = tables.seed, tables.revised, tables.outputs
            self._n_revisions, self._simulator = len(tables.revisions), tables.simulator
            self._gives_way = bool(difference(tables.inputs, self._inputs))
            if self._gives_way and tables.made:
                raise self._of_other_inputs(tables)
        if self._gives_way:
            self.revised, self._outputs = Revised(), Outputs()
        # For each of the study's outputs, its place in the file; None if they are in one order.
        self._order: Array | None = None

    def give_way(self, revised: Revised) -> bool:
        """Become the journal of a study with this past, if there are no runs; say whether so."""
        with self._file.transaction("DEFERRED") as db:
            if self._tables(db).made:
                return False
        self._gives_way, self.revised, self._outputs = True, revised, Outputs()
        return True

    def agree(self, outputs: Outputs, *, store: bool) -> None:
        """Tell a study what the file knows of the outputs and, with ``store``, the reverse."""
        if self._gives_way:
            self._outputs = replace(outputs)
        elif store and _news(outputs, self._outputs):
            with self._file.transaction("IMMEDIATE") as db:
                self._outputs = (tables := self._tables(db)).outputs
                self._align(outputs)
                if news := _news(outputs, self._outputs):
                    if self._order is not None and "units" in news:
                        news["units"] = [news["units"][k] for k in np.argsort(self._order)]
                    tables.add_outputs(news)
                    self._outputs = tables.outputs
        self._align(outputs)

    def has_other_outputs(self, outputs: Outputs) -> bool:
        """Say whether the file and a study both have names for their outputs, and they differ."""
        return bool(outputs.names and self._outputs.names and outputs.names != self._outputs.names)

    def change_outputs(self, before: list[Any], outputs: Outputs) -> None:
        """Record that a study goes on with other outputs; ``before`` names those that it had."""
        if not self._gives_way:
            before = before if self._order is None else [before[k] for k in np.argsort(self._order)]
            with self._file.transaction("IMMEDIATE") as db:
                revision = Revision(self._inputs, self.revised, outputs=before)
                self._tables(db).revise(revision, outputs)
            self._n_revisions += 1
        self._outputs, self._order = replace(outputs), None

    def changed_parts(self, digests: dict[str, str]) -> list[str]:
        """Return the parts of a simulator that differ from the recorded one.

        It is recorded instead if none is, or if none of the runs that were asked for has a result.
        """
        known = self._simulator or {}
        changed = [part for part, digest in digests.items() if known.get(part, digest) != digest]
        if digests.items() <= known.items():
            return []
        with self._file.transaction("IMMEDIATE") as db:
            tables = self._tables(db)
            if changed and any(entry.asked and entry.status == "done" for entry in tables.made):
                return changed
            tables.add_simulator(digests)
        self._simulator = digests
        return []

    @property
    def knows_simulator(self) -> bool:
        """Whether the file has the digests of a simulator."""
        return self._simulator is not None

    def _align(self, outputs: Outputs) -> None:
        names, units, self._order = self._outputs.names, self._outputs.units, None
        if outputs.names and outputs.names in self._outputs.former and names:
            outputs.widen(names)
        elif outputs.names and _has_grown(outputs, self._outputs):
            return  # The file gets the new names with the next write.
        outputs.names = outputs.names or names
        outputs.first_runs = self._outputs.first_runs or outputs.first_runs
        # One output cannot be mistaken for another, and its name may be only that of a Series.
        if names and outputs.names and names != outputs.names and len(names + outputs.names) > 2:
            if set(names) != set(outputs.names):
                text = (
                    "The journal {path} has the outputs {old}, and the model has {new}. Give the "
                    "same outputs, or use $REVISE_OUTPUTS to keep its runs with the new ones."
                )
                facts = {"path": self.path, "old": names[:8], "new": outputs.names[:8]}
                raise ValueError(Message("changed_outputs", text, **facts))
            self._order = pd.Index(names).get_indexer(outputs.names)
            units = units and [units[k] for k in self._order]
        pairs = list(zip(units or (), outputs.units or (), strict=False))
        if any(len({old, new} - {None}) > 1 for old, new in pairs):
            raise ValueError(
                f"The journal {self.path} has its results in the units {(units or [])[:8]}, and "
                f"the model in {(outputs.units or [])[:8]}. Convert them, or give another path "
                "for the new study."
            )
        outputs.units = [old or new for old, new in pairs] if pairs else outputs.units or units

    def _reordered(self, entry: Entry, *, to_file: bool) -> Entry:
        if entry.y is None or entry.status == "moved" or self._order is None:
            return entry
        order = np.argsort(self._order) if to_file else self._order
        gradient = None if entry.gradient is None else entry.gradient[:, order]
        return replace(entry, y=entry.y[..., order], gradient=gradient)

    def write(self, entries: Iterable[Entry | StepEntry | StopEntry]) -> None:
        """Add runs, changes to runs, steps and stops, in one durable transaction."""
        rows: dict[str, list[tuple[int, tuple[Any, ...]]]] = defaultdict(list)
        has_gradient = False
        for entry in entries:
            if isinstance(entry, Entry):
                has_gradient |= entry.status == "gradient"
                run = run_row(self._reordered(entry, to_file=True), len(self._inputs))
                rows["runs"].append((entry.n_given, run))
            elif isinstance(entry, StepEntry):
                rows["steps"].append((len(self._given), step_row(entry)))
            else:
                row = json.dumps(entry.method), entry.reason, blob_of(entry.totals)
                rows["stops"].append((len(self._given), row))
        if not rows:
            return
        with self._file.transaction("IMMEDIATE") as db:
            tables = self._tables(db)
            if has_gradient:
                tables.mark_as_latest()
            if self._gives_way:
                tables.revise(Revision(self._inputs, self.revised, is_new=True), self._outputs)
            for table, added in rows.items():
                contexts = {n: self._context(db, tables, n) for n in {n for n, _ in added}}
                append(db, table, [(contexts[n], *row) for n, row in added])
        self._gives_way, self._n_revisions = False, len(tables.revisions)

    def read(self) -> Contents:
        """Return what this study may see."""
        if self._gives_way:
            return Contents()
        with self._file.transaction("DEFERRED") as db:
            tables = self._tables(db)
            visible = {None, *(n for n, keys, X in tables.contexts() if self._has_data(keys, X))}
            # A result does not depend on who asked for it, so a point is seen whole or not at all.
            runs = [
                (self._reordered(run.entry, to_file=False), bool(run.contexts & visible))
                for run in tables.runs
            ]
            return Contents(
                [entry for entry, is_seen in runs if is_seen],
                [step for context, step in tables.steps() if context in visible],
                [stop for context, stop in tables.stops() if context in visible],
                [entry for entry, is_seen in runs if not is_seen],
                tables.restart.waiting if tables.restart else [],
                tables.stopped_by,
            )

    def _tables(self, db: sqlite3.Connection) -> Tables:
        """Return the tables of the file, unless it was swapped or revised since it was opened."""
        tables = Tables(db, self._file)
        if difference(tables.inputs, self._inputs) and (not self._gives_way or tables.made):
            raise self._of_other_inputs(tables)
        if len(tables.revisions) != self._n_revisions or (self._gives_way and tables.made):
            text = "Another process has just changed the study in {path}. Use $REVISE to catch up."
            raise ValueError(Message("changed_meanwhile", text, path=self.path))
        return tables

    def _of_other_inputs(self, tables: Tables) -> ValueError:
        text = (
            "The journal {path} belongs to a study of other inputs: {found}. Use the same inputs, "
            "or use $REVISE to keep its runs under the new ones."
        )
        both = tables.inputs, self._inputs
        facts = {"path": self.path, "found": difference(*both), "brief": brief_difference(*both)}
        return ValueError(Message("changed_inputs", text, **facts))

    def _context(self, db: sqlite3.Connection, tables: Tables, n_given: int) -> int | None:
        """Return the id of the set of the first given points, which is added if it is new."""
        if n_given == 0:
            return None
        keys, first = np.unique(self._given_keys[:n_given], return_index=True)
        hashes = blob_of(keys, "<u8")
        query = "SELECT id FROM contexts WHERE hashes = ? AND points IS NOT NULL AND id > ?"
        if found := db.execute(query, (hashes, tables.n_outdated("contexts"))).fetchone():
            return int(found[0])
        return append(db, "contexts", [(hashes, blob_of(self._given[first]))])

    def _has_data(self, keys: Array, X: Array | None) -> bool:
        """Say whether all the points of a context are among this study's given data."""
        missing = find_keys(keys, self._given_keys) < 0
        if X is None or not missing.any():
            return not missing.any()
        return bool((find_close_rows(X, self._given, _GIVEN_TOLERANCE) >= 0).all())


def _has_grown(outputs: Outputs, stored: Outputs) -> bool:
    """Say whether a study has added the times of a longer curve to the outputs in the file."""
    known = set(stored.names or ())
    return known < set(outputs.names or ()) and any(known == set(old) for old in outputs.former)


def _news(outputs: Outputs, stored: Outputs) -> dict[str, Any]:
    news: dict[str, Any] = {}
    if outputs.names and (stored.names is None or _has_grown(outputs, stored)):
        news["names"] = outputs.names
    if outputs.units and (not stored.units or outputs.units.count(None) < stored.units.count(None)):
        news["units"] = outputs.units
    if outputs.first_runs and not stored.first_runs:
        news["first_runs"] = list(outputs.first_runs.items())
    return news
