"""Choosing the space to certify, and the sample and the weights with which to do it."""

from dataclasses import replace
from functools import partial

import numpy as np

from skwls._fit.results import Results
from skwls._fit.stability import rule
from skwls._fit.stability.rule import Certificate, Checked, boosts_of, check, enforce
from skwls._fit.stage import Design, Stage
from skwls._rows import distinct_rows
from skwls._typing import Array

# The most terms that a study certifies when its points were not chosen for the rule. Each step
# pays for eigenvalue solves of this size.
_STUDY_TERMS = 800
# The most terms that are certified on given data, where that is paid for only once.
_TABLE_TERMS = 5000
# If a new ranking of the terms certifies less than this share of what the last one did, the last
# ranking is tried too.
_COLLAPSE_SHARE = 0.5


def certify(
    results: Results, stage: Stage, ranking: Array | None, last: Certificate | None
) -> Checked:
    """Return a space that meets the rule on these results, or what ``on_unstable`` asks for.

    With adaptive growth, ``ranking`` lists the terms by importance. ``last`` is the certificate of
    the fit before.
    """
    if stage.design is None:
        return _on_table(results, stage, ranking)
    if stage.design.drawn:
        return _on_drawn_sample(results, stage, stage.design, last)
    return _on_greedy_points(results, stage, stage.design, ranking, last)


def _leading(stage: Stage, ranking: Array | None, size: int) -> Array:
    """Return the ``size`` terms to certify first."""
    size = min(size, stage.options.largest(stage.basis.space_))
    if ranking is None or not stage.options.adaptive:
        return stage.basis.space_.leading(size)
    return ranking[:size]


def _on_table(results: Results, stage: Stage, ranking: Array | None) -> Checked:
    """Certify on given data, with the user's weights."""
    basis, options, space = stage.basis, stage.options, stage.basis.space_
    roots = np.sqrt(results.weight / results.weight.mean())
    if stage.growing or options.adaptive or not options.names_a_space(space):
        terms = _leading(stage, ranking, min(len(results), _TABLE_TERMS))
        return rule.longest_fixed(basis, results, terms, roots, options.delta)
    terms = space.leading(options.largest(space))
    if len(terms) > len(results) and options.on_unstable in ("truncate", "raise"):
        # The Gramian is singular, so it need not be formed.
        part = rule.longest_fixed(basis, results, terms, roots, options.delta)
        return part._replace(certificate=replace(part.certificate, refused=(len(terms), 1.0)))
    return enforce(check(basis, results, terms, results.keys, roots), options)


def _on_drawn_sample(
    results: Results, stage: Stage, design: Design, last: Certificate | None
) -> Checked:
    """Certify on the sample of one of the paper's algorithms, with the Christoffel weights."""
    basis, terms, delta = stage.basis, design.terms, stage.options.delta
    assert terms is not None
    runs = design.sample[results.has(design.sample)]
    if not (design.finished and len(runs)):
        # A part of a sample is not distributed as μ, so the last complete sample still holds.
        if last is not None:
            checked = check(basis, results, last.terms, last.runs, last.roots)
            return checked._replace(certificate=last)
        return rule.truncated(check(basis, results, terms, results.keys), delta)
    # The user's own runs join the sample as long as they do not break the rule.
    if len(brought := np.setdiff1d(design.brought, runs)):
        checked = check(basis, results, terms, np.concatenate([brought, runs]))
        if checked.certificate.ends.deviation <= delta:
            return checked
    return enforce(check(basis, results, terms, runs), stage.options)


def _on_greedy_points(
    results: Results, stage: Stage, design: Design, ranking: Array | None, last: Certificate | None
) -> Checked:
    """Certify on all results, with tuned weights."""
    basis, keys, delta = stage.basis, results.keys, stage.options.delta
    longest = partial(rule.longest_tuned, basis, results, delta)
    # Without an earlier certificate to go by, about a third as many terms pass as there are runs.
    guess = len(keys) // 3 if last is None else len(last.terms) * len(keys) // stage.n_before + 1
    if design.terms is None or design.boosts is None:
        boosts = boosts_of(keys, last.runs, last.boosts) if last else np.ones(len(keys))
        checked = longest(_leading(stage, ranking, _STUDY_TERMS), boosts, guess)
        if last is None or len(checked.certificate.terms) >= _COLLAPSE_SHARE * len(last.terms):
            return checked
        # One new term that the points do not suit blocks all the terms that rank below it.
        earlier = longest(last.terms, boosts, guess)
        return max(checked, earlier, key=lambda found: len(found.certificate.terms))
    boosts = boosts_of(keys, design.sample, design.boosts)
    if results.has(design.sample).all():
        checked = check(basis, results, design.terms, keys, boosts=boosts)
        if checked.certificate.ends.deviation <= delta:
            return checked
    terms = distinct_rows(_leading(stage, ranking, len(keys)), design.terms)
    terms = terms[: stage.options.largest(basis.space_)]
    return longest(terms, boosts, len(last.terms) if last else guess)
