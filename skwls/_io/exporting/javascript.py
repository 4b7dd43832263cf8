"""The text around a program in JavaScript."""

import re

from skwls._io.exporting import helpers
from skwls._io.exporting.names import in_javascript
from skwls._io.exporting.program import Program, listed
from skwls._regressor import SequentialWLSRegressor
from skwls._version import __version__

_START = """// A model that skwls {version} exported, as an ES module. Call `surrogate`.
export const INPUTS = {inputs};
export const OUTPUTS = {outputs};
export const CATEGORIES = [{categories}];

const {{ asinh, cos, exp, expm1, log, pow, sqrt, tanh }} = Math;
const INFINITY = Infinity, NAN = NaN;
const fmax = (a, b) => (a > b ? a : b), fmin = (a, b) => (a < b ? a : b);"""

_END = """
// Returns a value of input j as a number. That of a category is its position.
function numberOf(value, j) {{
    if (value === null || value === undefined || value !== value || value === "") {{
        if (!CATEGORIES[j]?.includes(value)) return NaN;
    }}
    if (!CATEGORIES[j]) return Number(value);
    if (CATEGORIES[j].includes(value)) return CATEGORIES[j].indexOf(value);
    const [name, known] = [INPUTS[j], CATEGORIES[j]].map((part) => JSON.stringify(part));
    throw new RangeError(`Input ${{name}} has no category ${{value}}; it has ${{known}}.`);
}}

const slots = new Float64Array({n_slots});

// Returns an array of the outputs at one point. That is an array in the order of INPUTS, or an
// object with their names. Every output is NaN if an input is missing or infinite.
export function surrogate(point) {{
    const isNamed = INPUTS.every((name) => Object.hasOwn(point, name));
    if (!isNamed && (typeof point === "string" || point.length !== INPUTS.length)) {{
        throw new RangeError(`Give a value for each of ${{JSON.stringify(INPUTS)}}.`);
    }}
    const x = INPUTS.map((name, j) => numberOf(point[isNamed ? name : j], j)), t = slots;
    if (!x.every(Number.isFinite)) return OUTPUTS.map(() => NaN);
{calls}
    return [{outputs}];
}}
"""


def javascript_source(model: SequentialWLSRegressor, program: Program, slots: list[str]) -> str:
    """Return a module that exports ``surrogate``, given the slot of each output."""
    names, categories = model.basis_.input_names_, model.basis_._coding.categories
    each = [in_javascript(categories[j]) if j in categories else "null" for j in range(len(names))]
    start = _START.format(
        version=__version__,
        inputs=in_javascript(names),
        outputs=in_javascript(model.output_names_),
        categories=", ".join(each),
    )
    lines = [start, *(_translated(helpers.C[name]) for name in sorted(program.helpers))]
    for i, table in enumerate(program.tables):
        kind = "Float64Array" if table.dtype.kind == "f" else "Int32Array"
        lines.append(f"const table{i} = new {kind}([\n{listed(table.tolist())}\n]);")
    for i, body in enumerate(parts := program.parts()):
        lines += ["", f"function part{i}(x, t) {{", *(f"    {line};" for line in body), "}"]
    calls = "\n".join(f"    part{i}(x, t);" for i in range(len(parts)))
    lines.append(_END.format(n_slots=program.n_slots, calls=calls, outputs=", ".join(slots)))
    return "\n".join(lines)


def _translated(helper: str) -> str:
    """Return a helper of C as JavaScript. They differ only in their declarations."""

    def declared(found: re.Match[str]) -> str:
        names = re.findall(r"(\w+)\s*(?:,|$)", found[2])
        return f"function {found[1]}({', '.join(names)})"

    helper = re.sub(r"static \w+ (\w+)\(([^)]*)\)", declared, helper)
    return re.sub(r"\b(?:int|double) ", "let ", helper)
