"""Each kind of model as statements."""

from functools import singledispatch
from typing import Any

import numpy as np
from scipy.special import expit

from skwls._io.exporting.factors import families_of, forward, functions
from skwls._io.exporting.program import Program, clipped, dot, number, place
from skwls._models import (
    LARGEST_SWELL,
    NAMED,
    SHAPES,
    Blend,
    Compressed,
    Coordinates,
    Expansion,
    Grouped,
    Guide,
    Guided,
    Kriging,
    Link,
    Linked,
    Member,
    Mixture,
    Source,
)
from skwls._study.guides import ModelGuide
from skwls._typing import Array
from skwls.bases import ConstrainedBasis
from skwls.bases._arnoldi import CloudPolynomials


@singledispatch
def values(model: Any, program: Program, x: list[str]) -> list[str]:
    """Return a slot for each output, given an expression for each input."""
    raise ValueError(f"A model of the kind {model.kind!r} cannot be exported. Use skwls.save.")


def _sum(program: Program, products: list[list[str]], coef: Array) -> list[str]:
    """Return sums of products of slots, with coefficients of shape (k, n_products)."""
    starts = np.cumsum([0, *map(len, products)])
    slots = np.array([place(slot) for product in products for slot in product], int)
    return program.call("expansion", len(coef), len(products), starts, slots, coef.T)


@values.register
def _expansion(model: Expansion, program: Program, x: list[str]) -> list[str]:
    basis, coef = model.linear.basis, model.linear.coef
    terms, tied, slots = basis.indices_, [], []
    if isinstance(basis, ConstrainedBasis):
        terms, places = basis.space_.split(terms)
        for block, own, at in zip(basis._blocks, basis._polynomials, places, strict=True):
            z = [x[j] for j in block.columns]
            for j, family in own.logs.items():
                z[j] = clipped(forward(program, family.variable, z[j], ""), *family.limits)
            table = _cloud_polynomials(own.inner, at, program, z)
            tied.append([table[i] for i in at])
        basis = basis._free
    pairs = zip(families_of(program, basis, x), terms.T, basis.input_names_, strict=True)
    for (family, value), column, name in pairs:
        ids = np.unique(column[column > 0])
        slots.append(dict(zip(ids, functions(program, family, value, ids, name), strict=True)))
    products = [
        [slots[j][term[j]] for j in np.flatnonzero(term)] + own
        for term, *own in zip(terms, *tied, strict=True)
    ]
    return _sum(program, products, coef)


def _cloud_polynomials(
    polynomials: CloudPolynomials, positions: Array, program: Program, x: list[str]
) -> list[str]:
    """Return a slot for each polynomial up to these positions, by replaying their recurrence."""
    centred = [f"({v} - {number(c)})" for v, c in zip(x, polynomials._centre, strict=True)]
    z, table = (
        program.store(*(dot(row, centred) for row in polynomials._whitening)),
        program.store("1.0"),
    )
    for step in polynomials._steps_for(positions)[0]:
        products = [[z[j], table[i]] for j, i in zip(step.variables, step.sources, strict=True)]
        earlier = [[slot] for slot in table[len(table) - step.back.shape[1] :]]
        table += _sum(program, products + earlier, np.hstack([step.mix, -step.back]))
    return table


@values.register
def _kriging(process: Kriging, program: Program, z: list[str]) -> list[str]:
    kernel, own = process.kernel, process.kernel.values
    bends = own.get("bends", np.zeros(len(z)))
    pairs = zip(z, bends, strict=True)
    bent = [f"expm1({number(b)} * {value}) / {number(b)}" if b else value for value, b in pairs]
    bent = program.store(*bent) if bends.any() else z
    features = [f"{number(r)} * {u}" for u, r in zip(bent, np.exp(own["rates"]), strict=True)]
    features += [dot(direction, bent) for direction in np.transpose(own.get("bent_directions", []))]
    features += [dot(direction, z) for direction in np.transpose(own.get("directions", []))]
    if "front" in own:
        features.append(
            f"{number(own['front'][-1])} * tanh({dot(own['front'][:-2], z, own['front'][-2])})"
        )
    (centres, coef, trends), shares = process.terms, expit(own.get("shares", np.zeros(1)))
    at = place(program.store(*features)[0])
    form = list(SHAPES).index(kernel.shape), int("shares" in own)
    sums = program.call(
        "kernel", coef.shape[1], at, len(features), len(coef), centres, coef, *form, shares
    )
    if process.along:
        tables = at, len(features), len(coef), centres, process.pulls, form[0]
        more = program.call("kernel_slopes", coef.shape[1], *tables)
        sums = [f"({plain} + {own})" for plain, own in zip(sums, more, strict=True)]
    swell = dot(own.get("swell", np.zeros(len(z))) / LARGEST_SWELL, z)
    amplitude = f"exp({number(LARGEST_SWELL)} * tanh({swell})) * " * ("swell" in own)
    parts = zip(trends, process.mean, sums, strict=True)
    return program.store(*(f"{dot(slopes, bent, m)} + {amplitude}{s}" for slopes, m, s in parts))


def _coordinates(coordinates: Coordinates, x: list[str]) -> list[str]:
    z = []
    for j, column in enumerate(coordinates.columns):
        u = x[column]
        if coordinates.category is not None and coordinates.category[j] >= 0:
            u = f"({u} == {number(coordinates.category[j])})"
        elif coordinates.width[j] > 0:
            u = f"asinh(({u} - {number(coordinates.pole[j])}) / {number(coordinates.width[j])})"
        u = f"({u} - {number(coordinates.centre[j])}) / {number(coordinates.scale[j])}"
        z.append(clipped(u, *coordinates.limits[:, j]))
    return z


def _inverse(link: Link, t: str) -> str:
    t = clipped(t, link.low, link.high)
    if link.power is None:
        v = f"1.0 / (1.0 + exp(-{t}))"
    else:
        v = (
            f"pow({t} * {number(link.power)}, {number(1 / link.power)})"
            if link.power
            else f"exp({t})"
        )
    return f"{number(link.pole)} + {number(link.unit)} * {t if link.power == 1 else v}"


@values.register
def _member(member: Member, program: Program, x: list[str]) -> list[str]:
    z = x if member.coordinates is None else program.store(*_coordinates(member.coordinates, x))
    return program.store(*(_inverse(member.link, t) for t in values(member.core, program, z)))


def _forward(link: Link, y: str) -> str:
    v = f"(({y} - {number(link.pole)}) / {number(link.unit)})"
    if link.power is None:
        return f"log({v} / (1.0 - {v}))"
    return f"(pow({v}, {number(link.power)}) / {number(link.power)})" if link.power else f"log({v})"


def _source(source: Source, program: Program, x: list[str]) -> list[str]:
    if not isinstance(source, ModelGuide):
        raise ValueError(
            "The model cannot be exported, since its guide is code from outside skwls. Fit a "
            "SequentialWLSRegressor to many values of that guide, and use it as the guide instead."
        )
    inputs = [x[j] for j in source.inputs]
    for j, codes in source.codes.items():
        tests = [f"({inputs[j]} == {number(own)})" for own in range(len(codes))]
        inputs[j] = program.store(dot(codes, tests))[0]
    return [*values(source.model, program, inputs), "0.0"]


@values.register
def _guide(guide: Guide, program: Program, x: list[str]) -> list[str]:
    if (key := id(guide.source)) not in program.guides:
        program.guides[key] = _source(guide.source, program, x)
    slots = [program.guides[key][k] for k in guide.columns]
    if guide.bounds is not None:
        parts = zip(guide.names, slots, *guide.bounds, strict=True)
        slots = [_forward(NAMED[name], clipped(y, low, high)) for name, y, low, high in parts]
    slots = program.store(*slots)
    return slots if guide.mix is None else _sum(program, [[slot] for slot in slots], guide.mix.T)


@values.register
def _guided(model: Guided, program: Program, x: list[str]) -> list[str]:
    guide = values(model.guide, program, x)
    u = program.store(*(_forward(model.link, clipped(y, *model.bounds)) for y in guide))
    parts = zip(model.scale, u, values(model.inner, program, x + u * model.sees_guide), strict=True)
    return program.store(*(f"{number(scale)} * {own} + {rest}" for scale, own, rest in parts))


@values.register
def _mixture(model: Mixture, program: Program, x: list[str]) -> list[str]:
    draws = zip(*(values(draw, program, x) for draw in model.draws), strict=True)
    return program.store(*(dot(model.weights, list(own)) for own in draws))


@values.register
def _linked(model: Linked, program: Program, x: list[str]) -> list[str]:
    inner = zip(model.names, values(model.inner, program, x), strict=True)
    return program.store(*(_inverse(NAMED[name], t) for name, t in inner))


@values.register
def _blend(model: Blend, program: Program, x: list[str]) -> list[str]:
    parts: list[list[str]] = [[] for _ in model.errors]
    for stack in model.stacks:
        members = zip(*(values(member, program, x) for member in stack.members), strict=True)
        gate = f"({x[stack.case.input]} == {number(stack.case.category)}) * " if stack.case else ""
        for output, own in zip(stack.outputs, members, strict=True):
            parts[output].append(gate + dot(stack.weights, list(own)))
    return program.store(*map(" + ".join, parts))


@values.register
def _compressed(model: Compressed, program: Program, x: list[str]) -> list[str]:
    units = np.where(model.own.scale > 0, model.own.scale, np.inf)
    inner = zip(values(model.inner, program, x), model.own.centre, units, strict=True)
    scores = program.store(
        *(f"({t} - {number(centre)}) / {number(unit)}" for t, centre, unit in inner)
    )
    coef = np.vstack([model.scaling.centre, model.loadings * model.scaling.scale]).T
    return _sum(program, [[], *([score] for score in scores)], coef)


@values.register
def _grouped(model: Grouped, program: Program, x: list[str]) -> list[str]:
    if model.is_linear.all():
        return values(model.linear, program, x)
    slots: dict[int, str] = {}
    for group in model.groups:
        slots |= dict(zip(group.outputs.tolist(), values(group.model, program, x), strict=True))
    return [slots[k] for k in range(len(slots))]
