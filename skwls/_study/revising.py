"""Taking up a change to a study: other inputs, another basis, other outputs or an edited program.

All of it is worked out and checked first, on a new study. The journal then gets the change in one
transaction, so a refusal or a kill leaves the old study whole.

After a change to the basis, the steps start over. The runs so far then count as points that the
user has brought, since they were not chosen for the study as it is now.
"""

import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from skwls._coding import plain
from skwls._exceptions import warn
from skwls._messages import Message, listed, listed_names
from skwls._study.carrying import Carrier, Earlier, OtherOutputs, other_outputs
from skwls._study.declared import (
    changed_parameters,
    check_narrower,
    declared_inputs,
    named_like,
    widened,
)
from skwls._study.driving import journal_path
from skwls._study.guides import follow_guide
from skwls._study.journal.replanning import start_over
from skwls._study.link_domains import check_links, follow_settings, link_count
from skwls._study.study import DroppedOutput, Study, prepare_basis
from skwls.bases import Basis
from skwls.bases._constrained.basis import CONSTRAINED
from skwls.bases._copula import CORRELATED
from skwls.runs import (
    CommandOracle,
    Layout,
    Outputs,
    Revised,
    Revision,
    RunTable,
    Status,
    Tables,
    carried_gradient,
    carried_points,
    editing,
)
from skwls.runs._inputs import difference
from skwls.sampling import ActiveSampler
from skwls.sampling._settings import Settings

# The text of a law with more characters than this lists many numbers, and is of no use to a reader.
_LONGEST_LAW = 90


def revised(
    old: Study | None,
    template: Basis,
    seed: int,
    settings: Settings,
    sampler: ActiveSampler,
    fill: Any,
    outputs: Any,
    guide: Any,
) -> Study:
    """Return the study after the change, which the journal has by then. ``old`` is not altered.

    The ``seed`` serves if there is no study yet. ``fill`` and ``outputs`` are those of ``revise``.
    """
    if old is not None and old.condensed:
        raise ValueError(
            "partial_fit has condensed its rows, so they cannot be carried over. Nothing was "
            "changed. Fit a new model to the data."
        )
    program = sampler.oracle if isinstance(sampler.oracle, CommandOracle) else None
    names = _checked_names(program.outputs if outputs is None and program else outputs)
    declared = _prepared(template, old)
    old = old or Study(declared, RunTable.empty(declared.n_features_in_), seed)
    path = None if sampler.journal is None else journal_path(old, sampler.journal)
    with nullcontext() if path is None else editing(path) as file:
        # A journal without runs has nothing to carry over, and gives way when it is next written.
        change = _Change(old, file if file and file.made else None, declared, settings, fill, names)
        study = change.study()
        follow_guide(study, guide, sampler.as_frame)
        _check(study, settings)
        change.check_equations(study.basis)
        study.changes = list(change.described())
        digests = program._digests(path) if file and program and path else {}
        if file and program:
            _check_program(file, program, names, digests)
        change.record()
        if file and program:
            study.changes += _record_program(file, digests)
    is_positional = not (program or sampler.as_frame or study.basis._coding)
    if change.moved and sampler.oracle and is_positional:
        warn(
            f"The inputs {change.moved[:8]} have changed their places. The oracle gets the columns "
            f"in the new order, {study.basis.input_names_[:8]}; check that it expects that."
        )
    if change.is_carried:
        study.basis._check_constraints(study.runs.X[study.runs.done])
        start_over(study, settings, study.revised)
    follow_settings(study, settings)
    study.outputs.is_open = names is None
    return study


def follow_revision(study: Study, old: Study, *, has_journal: bool) -> None:
    """Let a study that `fit` starts go on from a revision, as far as it can."""
    if has_journal:
        study.changes, study.outputs.is_open = old.changes, old.outputs.is_open
    elif n_results := len(old.runs.done):
        warn(
            f"fit starts afresh, and without a journal it drops the {n_results} results that "
            "revise has kept. To go on from them, call partial_fit() until stop_reason_ is set."
        )


def _checked_names(outputs: Any) -> list[Any] | None:
    if outputs is None:
        return None
    is_list = np.iterable(outputs) and not isinstance(outputs, str)
    names = list(map(plain, outputs)) if is_list else []
    is_plain = all(isinstance(name, str | Real) for name in names)
    if not (names and is_plain and len(set(names)) == len(names)):
        raise ValueError(
            f"outputs must list a different name for each output, as in ['cost', 'mass']; got "
            f"{outputs!r:.80}."
        )
    return names


def _prepared(template: Basis, old: Study | None) -> Basis:
    """Return the declared basis, ready for use."""
    if not template.inferred or old is None:
        basis = Study.empty(template, 0).basis
        return named_like(basis, old.basis) if old else basis
    if not (n := len(old.basis_weight)):
        raise ValueError(
            "The new basis takes the inputs' laws from data given to fit, and this study began "
            "without any. Nothing was changed. Declare the laws."
        )
    # Whoever gave these rows has seen the warnings about them.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        rows = old.runs.X[:n], old.basis_weight, old.input_names, old.basis._coding
        return prepare_basis(template, *rows)


class _Change:
    """The difference between what is declared now, and what a model and its journal hold.

    Each of the two is compared on its own, since either may have been revised without the other.

    Attributes
    ----------
    is_carried : bool
        Whether the model's runs move to a new basis, and its steps start over.
    moved : list of str
        The inputs that have another position than they had.
    """

    def __init__(
        self,
        old: Study,
        file: Tables | None,
        declared: Basis,
        settings: Settings,
        fill: Any,
        names: list[Any] | None,
    ) -> None:
        self._old, self._file, self._declared, runs = old, file, declared, old.runs
        self._made = np.union1d(runs.where(Status.DONE, Status.FAILED), runs.awaited())
        points = np.vstack([runs.X[self._made], runs.site[self._made]])
        holders = [Earlier(Layout(old.basis.input_names_, old.basis._coding), points)]
        if file:
            places = [x for entry in file.made for x in (entry.x, entry.performed) if x is not None]
            holders.append(Earlier(file.layout, np.array(places)))
        self._carrier, self._inputs = Carrier(declared, holders, fill), declared.describe_inputs()
        self._holders = holders
        first_run, wider = self._first_free_id(), self._carrier.wider
        self._own, self._filed = self._other_outputs(names, first_run)

        before = list(self._old_inputs)
        self.moved = [n for j, n in enumerate(self._inputs) if n in before and before.index(n) != j]
        self._revised = file.revised if file else old.revised
        is_other = bool(changed_parameters(old, declared)) or old.revised.wider != wider
        self._starts_over = bool(
            (file and (difference(file.inputs, self._inputs) or file.revised.wider != wider))
            # A model that only catches up with its journal leaves the journal's steps as they are.
            or (is_other and old.revised.step >= self._revised.step)
            # A drawn sample serves other outputs just as well.
            or ((self._filed if file else self._own) and not settings.strategy.draws_sample)
        )
        if self._starts_over:
            steps = [step.number for _, step in file.steps()] if file else []
            number = max(old.step.number, self._revised.step, *steps) + 1
            number = number if old.is_active or file else 0
            self._revised = Revised(number, first_run, wider, self._changed_inputs())
        self.is_carried = is_other or self._starts_over

    @property
    def _old_inputs(self) -> dict[str, str]:
        return self._file.inputs if self._file else declared_inputs(self._old)

    def _changed_inputs(self) -> list[str]:
        """Return the inputs that this or an earlier revision has added, or given another law."""
        old, earlier = self._old_inputs, self._revised.changed
        return [
            name
            for name, law in self._inputs.items()
            if name in earlier or name not in old or difference({name: old[name]}, {name: law})
        ]

    def _first_free_id(self) -> int:
        """Return an id after that of every run that anybody has seen."""
        runs = self._old.runs
        ids = runs.ids[np.union1d(self._made, np.flatnonzero(runs.cancelled))].tolist()
        entries = [run.entry for run in self._file.runs] if self._file else []
        # A journal of format 1 has no ids. Its runs are numbered after any given rows.
        seen = [(i, entry.id) for i, entry in enumerate(entries) if entry.status != "planned"]
        return max([*ids, *(len(runs) + i if run is None else run for i, run in seen), -1]) + 1

    def _other_outputs(
        self, names: list[Any] | None, first_run: int
    ) -> tuple[OtherOutputs | None, OtherOutputs | None]:
        """Return how the model's outputs change, and how the journal's do."""
        old, file, width = self._old, self._file, self._old.runs.y.shape[1]
        labels = old.outputs.labels(width)
        if names is None and file and width and len(file.names + labels) > 2:
            # The journal may have been given other outputs by another process.
            names = file.names if set(file.names) not in (set(), set(labels)) else None
        if names is None:
            return None, None
        own = other_outputs(old.outputs, width if len(old.runs.done) else 0, names, first_run)
        if file is None:
            return own, None
        n_filed = next((len(entry.y) for entry in file.made if entry.y is not None), 0)
        # The name of a single output may be only that of a Series, and differ between the two.
        known = old.outputs if own and n_filed == width == 1 else file.outputs
        return own, other_outputs(known, n_filed, names, first_run)

    @property
    def _outputs(self) -> Outputs:
        change = self._filed or self._own
        return replace(change.outputs if change else self._old.outputs)

    def study(self) -> Study:
        """Return the new study, with every run of the old one and without a fit."""
        old = self._old
        if self.is_carried:
            basis, narrower = widened(self._declared, self._revised.wider)
            study = Study(basis, self._carried_runs(), old.seed, old.basis_weight)
            study.revised, study.narrower = self._revised, narrower
            study.flat, study.journal = old.flat, old.journal
            study.n_failures_reported = old.n_failures_reported
        else:
            study = replace(old, runs=old.runs.only(np.arange(len(old.runs))), fit=None)
            study.runs.handed_out = old.runs.handed_out
        study.outputs, study.dropped = self._outputs, tuple(map(self._carried_aside, old.dropped))
        if self._own and study.runs.y.shape[1]:
            study.change_outputs(self._own.before, self._own.names)
        return study

    def _carried_aside(self, output: DroppedOutput) -> DroppedOutput:
        if output.gradient is None or not self.is_carried:
            return output
        return output._replace(gradient=carried_gradient(output.gradient, self._carrier.columns[0]))

    def _carried_runs(self) -> RunTable:
        """Return the runs that were made or given up, at their new points."""
        runs, columns = self._old.runs, self._carrier.columns[0]
        is_cancelled = runs.cancelled & (runs.status == Status.DROPPED)
        has_place = np.isfinite(carried_points(runs.X, columns)).all(axis=1)
        table = runs.only(rows := np.union1d(self._made, np.flatnonzero(is_cancelled & has_place)))
        table.X, table.site = carried_points(table.X, columns), carried_points(table.site, columns)
        table.gradient = carried_gradient(table.gradient, columns)
        table.handed_out = np.flatnonzero(np.isin(rows, runs.handed_out))
        table.first_free = self._revised.first_run
        return table

    def check_equations(self, basis: Basis) -> None:
        """Refuse a new equation that earlier runs break, since no term could explain them."""
        known = {text for text in self._old_inputs.values() if CONSTRAINED in text}
        if known == {text for text in self._inputs.values() if CONSTRAINED in text}:
            return
        pairs = zip(self._holders, self._carrier.columns, strict=True)
        for X in (carried_points(holder.X, columns) for holder, columns in pairs):
            for text, is_off in basis._off_equations(X).items():
                if is_off.any():
                    raise ValueError(
                        f"Some runs break the constraint {text!r}, so their results could not be "
                        "explained. Nothing was changed. Leave it as it was, or start a new study."
                    )

    def record(self) -> None:
        """Add the change to the journal, if that lacks it."""
        if (file := self._file) and (self._starts_over or self._filed):
            revision = Revision(
                self._inputs,
                self._revised,
                columns=self._carrier.columns[1] if self._starts_over else None,
                waiting=[e.id for e in file.made if e.status == "pending" and e.id is not None],
                outputs=self._filed.before if self._filed else None,
            )
            file.revise(revision, self._outputs)

    def described(self) -> Iterator[str]:
        """Yield a sentence for each change to the inputs or the outputs."""
        old = self._old_inputs
        for name, law in self._inputs.items():
            if (value := self._carrier.fill.get(name)) is not None:
                yield f"Input {name!r} is new, and was {value!r} in the earlier runs."
            elif name in old and difference({name: old[name]}, {name: law}):
                texts = old[name], law
                was, now = (t.partition(CORRELATED)[0].partition(CONSTRAINED)[0] for t in texts)
                if not difference({name: was}, {name: now}):
                    is_constrained = any(CONSTRAINED in text for text in texts)
                    what = "constraints" if is_constrained else "correlations"
                    yield f"Input {name!r} has other {what}."
                elif max(len(was), len(now)) > _LONGEST_LAW:
                    yield f"Input {name!r} has other values or probabilities."
                else:
                    text = "Input {name!r} was {was}, and is now {now}."
                    yield Message("changed_law", text, name=name, was=was, now=now)
        if [n for n in old if n in self._inputs] != [n for n in self._inputs if n in old]:
            yield f"The inputs are now in the order {listed_names(self._inputs)}."
        yield from (f"{name!r} is no longer an input." for name in old if name not in self._inputs)
        if (change := self._filed or self._own) and change.before:
            if added := [repr(name) for name in change.names if name not in change.before]:
                yield f"The outputs now include {listed(added)}."
            if dropped := [repr(name) for name in change.before if name not in change.names]:
                yield f"The outputs no longer include {listed(dropped)}."
            if not (added or dropped) and change.before != change.names:
                yield f"The outputs are now in the order {listed_names(change.names)}."


def _check(study: Study, settings: Settings) -> None:
    """Raise if the settings do not suit the new study."""
    settings.check_space(study.basis.space_)
    if study.is_active or study.revised.step:
        settings.check_study(study.basis.space_)
        check_narrower(study, settings)
    check_links(study, settings)
    if width := len(study.outputs.names or ()) or study.runs.y.shape[1]:
        if len(settings.links(width)) != width:
            raise ValueError(link_count(len(settings.links(width)), width))
        if settings.goal:
            settings.goal.check(study)


def _check_program(
    tables: Tables, program: CommandOracle, names: list[Any] | None, digests: dict[str, str]
) -> None:
    """Refuse other outputs for an unchanged program whose numbers are read by their positions."""
    is_positional = program.parser is None and program.outputs is not None
    has_run = any(entry.asked and entry.status == "done" for entry in tables.made)
    if (
        is_positional
        and has_run
        and tables.names not in ([], names)
        and tables.simulator == digests
    ):
        text = (
            "The outputs have changed, but the simulator has not, and its last line is read by "
            "position: it still has {old}. Nothing was changed. Have it print {new} first, or "
            "pick those out with $PARSER."
        )
        raise ValueError(Message("same_program", text, old=tables.names[:8], new=(names or [])[:8]))


def _record_program(tables: Tables, digests: dict[str, str]) -> list[str]:
    """Record a program's digests, and return a sentence if they have changed."""
    known = tables.simulator or {}
    if digests != known:
        tables.add_simulator(digests)
    parts = [part for part, digest in digests.items() if known.get(part, digest) != digest]
    text = (
        "The simulator has changed ({}), and is taken to compute what it did before. If it does "
        "not, its results must not be mixed with those runs: undo the edit, or start a new study."
    )
    return [text.format(listed(parts))] if parts else []
