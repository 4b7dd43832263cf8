"""Small numerical solvers, which are more like users' simulators than short formulas are.

They were split in two before any model was fitted to them. Choices are made on `TUNING`, and
`HELD_OUT` is only ever reported on.
"""

from .dynamics import (
    building,
    controller,
    duffing,
    ladder_filter,
    projectile,
    rectifier,
    suspension,
    van_der_pol,
)
from .fields import aquifer, fin, flame, frost, plume, shock, wall
from .kinetics import batch_reactor, drug, epidemic, fermenter, predators, runaway
from .structures import contact, pipes, shaft, truss


def named(*solvers):
    return {solver.solve.__name__: solver for solver in solvers}


TUNING = named(
    *(van_der_pol, shock, contact, batch_reactor, projectile, duffing, fin, epidemic),
    *(predators, wall, ladder_filter, building, pipes),
)
HELD_OUT = named(
    *(flame, rectifier, runaway, controller, frost, suspension, plume, drug, shaft, fermenter),
    *(truss, aquifer),
)
SOLVERS = TUNING | HELD_OUT
SETS = {"tuning": TUNING, "held-out": HELD_OUT}
