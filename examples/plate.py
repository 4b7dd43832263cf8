"""The lightest plate with a hole that fails less than once in 1,000, from 40 runs.

A steel plate, 200 mm long and with a hole in its middle, is pulled along its length. We choose its
width and thickness. The load is uncertain, and so is the radius of the hole. A wide plate suffers
less from the hole, but needs more of a heavy coating. Writes plate.png; needs scikit-fem and
matplotlib.
"""

import numpy as np
import skfem
from matplotlib.figure import Figure
from scipy import stats
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress, plane_stress

from skwls import ActiveSampler, Optimum, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import optimum

HALF_LENGTH, STRENGTH, RISK = 100.0, 355.0, 0.001
STEEL = plane_stress(210e3, 0.3)
LOAD, RADIUS = stats.gumbel_r(40e3, 4e3), stats.norm(15, 0.3)


def quarter_mesh(half_width, radius):
    """Return a quarter of the plate, with lines that fan out from the hole to the two edges."""
    square = skfem.MeshTri.init_tensor(np.linspace(0, 1, 9) ** 2, np.linspace(0, 1, 25))
    out, around = square.p
    hole = radius * np.array([np.cos(np.pi / 2 * around), np.sin(np.pi / 2 * around)])
    edge = [HALF_LENGTH * np.minimum(1, 2 - 2 * around), half_width * np.minimum(1, 2 * around)]
    return skfem.MeshTri(hole + out * (edge - hole), square.t)


def stress_field(width, radius):
    """Return the mesh and each element's von Mises stress, for a pull of 1 N on 1 mm of steel."""
    mesh, element = quarter_mesh(width / 2, radius), skfem.ElementVector(skfem.ElementTriP2())
    basis = skfem.Basis(mesh, element)
    end = basis.boundary(lambda x: np.isclose(x[0], HALF_LENGTH))
    pull = skfem.LinearForm(lambda v, _: v[0] / width).assemble(end)
    held = [basis.get_dofs(lambda x, j=j: np.abs(x[j]) < 1e-6).all(f"u^{j + 1}") for j in (0, 1)]
    stiffness = linear_elasticity(*STEEL).assemble(basis)
    moved = skfem.solve(*skfem.condense(stiffness, pull, D=np.concatenate(held)))
    (xx, xy), (_, yy) = linear_stress(*STEEL)(sym_grad(basis.interpolate(moved)))
    return mesh, np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2).max(axis=1)


def simulate(x):
    stress = x.load / x.thickness * stress_field(x.width, x.radius)[1].max()
    grams = 2 * HALF_LENGTH * x.width * (7.85e-3 * x.thickness + 0.02)
    return {"mass": grams, "stress": stress}


inputs = {"width": (45, 150), "thickness": (3, 15), "load": LOAD, "radius": RADIUS}
goal = Optimum(
    "mass", limits={"stress": (None, STRENGTH)}, choose=["width", "thickness"], risk=RISK
)
sampler = ActiveSampler(simulate, vectorized=False, as_frame=True, goal=goal)
model = SequentialWLSRegressor(
    PolynomialBasis(inputs), sampler=sampler, max_evals=40, ensemble=True, random_state=0
).fit()
best = optimum(model, random_state=0)
width, thickness = best.point

# The stress is proportional to the load, so a few more runs give the true risk to compare with.
scores, weights = np.polynomial.hermite_e.hermegauss(5)
peaks = np.array([stress_field(width, r)[1].max() for r in RADIUS.mean() + RADIUS.std() * scores])
true_risk = np.average(LOAD.sf(STRENGTH * thickness / peaks), weights=weights)
print(title := f"{width:.1f} × {thickness:.2f} mm, {best.value:.0f} g; true risk {true_risk:.5f}")

figure = Figure(figsize=(9, 3.7), layout="constrained")
left, right = figure.subplots(1, 2)
widths, runs = np.linspace(45, 150, 22), model.sampler_.runs_
needed = [stress_field(w, RADIUS.mean())[1].max() * LOAD.isf(RISK) / STRENGTH for w in widths]
left.fill_between(widths, 3, needed, color="#f6d5d2", label="fails too often")
left.plot(runs.width, runs.thickness, "k.", label="runs")
left.plot(width, thickness, "C0*", ms=15, label="recommended")
left.set(xlabel="width, mm", ylabel="thickness, mm", ylim=(3, 15), title=title)
left.legend()
mesh, stresses = stress_field(width, RADIUS.mean())
colours = right.tripcolor(*mesh.p, mesh.t.T, stresses * LOAD.isf(RISK) / thickness)
right.set(aspect=1, xlabel="mm", title="A quarter of it, at a load of 1 in 1,000")
figure.colorbar(colours, label="stress, MPa", location="bottom")
figure.savefig("plate.png", dpi=90)
