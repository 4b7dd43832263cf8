"""The text around a program in C."""

from skwls._io.exporting import helpers
from skwls._io.exporting.names import in_comment
from skwls._io.exporting.program import Program, listed, place
from skwls._regressor import SequentialWLSRegressor
from skwls._version import __version__

# This many slots take 8 kB of the stack. More go on the heap, since a thread may have only 128 kB.
_MOST_ON_STACK = 1024

_SURROGATE = """
/* Every output is NaN if an input is NaN, infinite or none of its categories{no_memory}. */
void surrogate(const double *x, double *y)
{{
    {slots};
    int is_valid = {has_slots};
    for (int j = 0; j < {n_inputs}; j++) {{
        int is_category = x[j] >= 0 && x[j] < n_categories[j] && x[j] == floor(x[j]);
        if (n_categories[j] ? !is_category : !isfinite(x[j])) is_valid = 0;
    }}
    if (is_valid) {{
{calls}
    }}
    for (int k = 0; k < {n_outputs}; k++) y[k] = is_valid ? t[output_slots[k]] : NAN;{release}
}}"""
_ON_STACK = {"slots": "double t[{}]", "has_slots": "1", "release": "", "no_memory": ""}
_ON_HEAP = {
    "slots": "double *t = (double *)malloc({} * sizeof(double))",
    "has_slots": "t != NULL",
    "release": "\n    free(t);",
    "no_memory": ", or if memory runs out",
}


def c_source(model: SequentialWLSRegressor, program: Program, slots: list[str]) -> str:
    """Return a file that defines ``surrogate``, given the slot of each output."""
    is_small = program.n_slots <= _MOST_ON_STACK
    lines = [*_legend(model), "#include <math.h>", *([] if is_small else ["#include <stdlib.h>"])]
    lines += [helpers.C[name] for name in sorted(program.helpers)]
    categories = model.basis_._coding.categories
    tables = {f"table{i}": table.tolist() for i, table in enumerate(program.tables)}
    tables["n_categories"] = [len(categories.get(j, ())) for j in range(model.n_features_in_)]
    tables["output_slots"] = list(map(place, slots))
    for name, table in tables.items():
        kind = "int" if isinstance(table[0], int) else "double"
        lines.append(f"static const {kind} {name}[] = {{\n{listed(table)}\n}};")
    for i, body in enumerate(parts := program.parts()):
        lines += ["", f"static void part{i}(const double *x, double *t)", "{"]
        lines += [*(f"    {statement};" for statement in ("(void)x", *body)), "}"]
    memory = _ON_STACK if is_small else _ON_HEAP
    end = _SURROGATE.format(
        **memory | {"slots": memory["slots"].format(program.n_slots)},
        n_inputs=model.n_features_in_,
        n_outputs=len(slots),
        calls="\n".join(f"        part{i}(x, t);" for i in range(len(parts))),
    )
    return "\n".join([*lines, end]) + "\n"


def _legend(model: SequentialWLSRegressor) -> list[str]:
    """Return the comment that names the inputs, their categories and the outputs."""
    categories = model.basis_._coding.categories
    lines = [f"/* A model that skwls {__version__} exported."]
    for j, name in enumerate(model.basis_.input_names_):
        known = enumerate(categories.get(j, ()))
        codes = ", ".join(f"{code} for {in_comment(value)}" for code, value in known)
        lines.append(f" * x[{j}] is {in_comment(name)}{': ' * bool(codes)}{codes}")
    lines += [f" * y[{k}] is {in_comment(name)}" for k, name in enumerate(model.output_names_)]
    return [*lines, " */"]
