"""The law of all inputs, of which some are tied together by constraints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from skwls._constraints import Constraint
from skwls._messages import Message
from skwls._typing import Array, Seed
from skwls._validation import as_generator
from skwls.bases._assumed import AssumedLaw
from skwls.bases._base import Basis
from skwls.bases._constrained.block import Block
from skwls.bases._laws import Categorical, law_summary

# The most inputs that constraints may tie together. The time to sample grows with its cube.
_MOST_TIED = 40
# A model's basis is prepared several times over, so this many of the latest blocks are kept.
_N_KEPT = 8
_kept: dict[str, Block] = {}


def blocks_of(names: list[str], specs: list[Any], constraints: list[Constraint]) -> list[Block]:
    """Return a block for each group of inputs that the constraints tie together."""
    uses = np.reshape([each.weights != 0 for each in constraints], (-1, len(names)))
    labels = connected_components(uses.T @ uses, directed=False)[1]
    blocks = []
    for label in np.unique(labels[uses.any(axis=0)]):
        columns = np.flatnonzero(labels == label)
        own = [c._replace(weights=c.weights[columns]) for c in constraints]
        own = [each for each in own if each.weights.any()]
        blocks.append(
            _block(columns, [names[j] for j in columns], [specs[j] for j in columns], own)
        )
    return blocks


def _block(
    columns: Array, names: list[str], specs: list[Any], constraints: list[Constraint]
) -> Block:
    for name, spec in zip(names, specs, strict=True):
        if isinstance(spec, Categorical):
            text = (
                "Input {name!r} has categories, which cannot be part of a constraint. If its "
                "values are numbers with an order, declare them as $LEVELS."
            )
            raise ValueError(Message("constrained_category", text, name=name))
    if len(names) > _MOST_TIED:
        raise ValueError(
            f"The constraints tie {len(names)} inputs together, and the limit is {_MOST_TIED}. "
            "Fix those that matter least, and leave them out of the constraints."
        )
    rows = [(each.text, each.weights.tolist(), each.bound) for each in constraints]
    key = repr((columns.tolist(), names, list(map(law_summary, specs)), rows))
    # The text of a law of the user's own class need not tell it from another.
    is_plain = all(type(spec).__module__.startswith(("builtins", "skwls")) for spec in specs)
    if not (is_plain and (block := _kept.pop(key, None))):
        block = Block(columns, names, specs, constraints)
    if is_plain:
        _kept[key] = block
        for old in list(_kept)[:-_N_KEPT]:
            _kept.pop(old, None)
    return block


def restricted(X: Array, blocks: Sequence[Block], rng: np.random.Generator) -> Array:
    """Return the points, with new draws for the inputs of some blocks."""
    for block in blocks:
        X[:, block.columns] = block.draw(len(X), rng)
    return X


def restricted_at_levels(X: Array, blocks: Sequence[Block], levels: Array) -> Array:
    """Return the points, with those rows of each block's cloud that its first level picks."""
    for block in blocks:
        rows = (levels[:, block.columns[0]] * len(block.cloud)).astype(int)
        X[:, block.columns] = block.cloud[rows.clip(max=len(block.cloud) - 1)]
    return X


def groups_of(blocks: Sequence[Block], d: int) -> Array:
    """Return a label for each input. Inputs with different labels are independent."""
    labels = np.arange(d)
    for block in blocks:
        varying = block.columns[block.polytope.width > 0]
        labels[varying] = varying[:1]
    return labels


def dependence_error() -> ValueError:
    """Return the error for a question that needs independent inputs."""
    return ValueError(
        "The constraints make some inputs depend on each other, so the variance has no unique "
        "split into Sobol indices. Use shapley_effects."
    )


class AssumedRestrictedLaw(AssumedLaw):
    """Other laws for some inputs of a `ConstrainedBasis`, restricted by the same constraints.

    ``columns`` also has the inputs that are tied to those, since their law changes with them.
    """

    def __init__(self, basis: Basis, laws: Mapping[str, Any]) -> None:
        own, names = vars(basis), basis.input_names_
        self._basis, self._laws, self.n_features_in_ = basis, dict(laws), len(names)
        # A basis without names may have got them from a table, which its free part has not.
        inner = dict(zip(names, own["_free"].input_names_, strict=True))
        self._free = AssumedLaw(own["_free"], {inner[name]: law for name, law in laws.items()})
        given = dict(zip(self._free.columns, self._free._own._specs(), strict=True))
        specs = [given.get(j, spec) for j, spec in enumerate(own["_free"]._specs())]
        self._blocks = blocks_of(names, specs, own["_constraints"])
        self._changed = [block for block in self._blocks if given.keys() & set(block.columns)]
        self.columns = sorted({*given, *(int(j) for b in self._changed for j in b.columns)})

    def imposed(self, X: Array, rng: np.random.Generator) -> Array:
        """Return the points, with independent draws for the ``columns``."""
        return restricted(self._free.imposed(X, rng), self._changed, rng)

    def _draw(self, n: int, random_state: Seed) -> Array:
        return restricted(self._free._draw(n, rng := as_generator(random_state)), self._blocks, rng)

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        return restricted_at_levels(self._free._at_levels(levels, rng), self._blocks, levels)

    def _marginals(self) -> Any:
        return self._free._marginals()

    def _settings(self) -> dict[int, Array]:
        return self._free._settings()

    def _scores(self) -> None:
        return None

    def _score_correlation(self) -> Array:
        raise dependence_error()

    def _independent_groups(self) -> Array:
        return groups_of(self._blocks, self.n_features_in_)
