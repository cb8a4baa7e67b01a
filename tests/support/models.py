"""Small models, and plain ways to question their problems."""

from unittest import mock

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from bnbhil.compiler import compile_problem
from bnbhil.model import Model
from bnbhil.solver import Solver


def integrator(**keys):
    """x+ = x + u, with any keys replaced."""
    base = {
        "dt": 0.5,
        "horizon": 2,
        "states": {"x": {"min": -10, "max": 10, "weight": 1}},
        "inputs": {"u": {"min": -2, "max": 2, "weight": 1}},
        "dynamics": {"time": "discrete", "equations": {"x": "x + u"}},
    }
    return Model(**base | keys)


def solver(model):
    return Solver(compile_problem(model.problem(), precision="float64"))


def linear_cost(problem, theta, fixed):
    """The least cost with these variables fixed, by HiGHS; infinite if there is none."""
    theta = np.asarray(theta, dtype=float)
    assert not problem.H.any()
    x = complete(problem, theta, fixed, problem.f + problem.F @ theta)
    return np.inf if x is None else problem.objective(x, theta)


def stated(model):
    """The problem as it is assembled, before any curvature is added."""
    with mock.patch("bnbhil.model.encode.condense.definite_problem", _as_assembled):
        return model.replace().problem()


def _as_assembled(assembly, outputs, _):
    return assembly.problem(assembly.cost(), outputs), ()


def complete(problem, theta, fixed, direction=None):
    """A feasible point with these variables fixed, least along `direction`; or None."""
    low, high = problem.lb.copy(), problem.ub.copy()
    for name, value in fixed.items():
        low[problem.names.index(name)] = high[problem.names.index(name)] = value
    shift = problem.B @ np.asarray(theta, dtype=float)
    return milp(
        np.zeros(problem.n) if direction is None else direction,
        integrality=np.isin(range(problem.n), problem.binary),
        bounds=Bounds(low, high),
        constraints=LinearConstraint(problem.A, problem.lower - shift, problem.upper - shift),
        options={"presolve": False, "mip_rel_gap": 1e-9},
    ).x


def cold_store():
    """Frost may reach 30 kg, but a step of cooling adds only 0.1, and a limit comes at the end."""
    return Model(
        dt=120,
        horizon=3,
        states={
            "T": {"min": 243, "max": 288, "weight": 4, "target": "goal"},
            "frost": {"min": 0, "max": 30},
        },
        references={"goal": {"min": 245, "max": 286}},
        disturbances={"price": {"min": 0, "max": 1e-4}},
        inputs={"q": {"min": -8000, "max": 25000, "weight": 1e-9}, "defrost": {"binary": True}},
        definitions={"cool": "if q >= 1500 then q - 1500 else if q <= -1000 then q + 1000 else 0"},
        dynamics={
            "time": "discrete",
            "equations": {
                "T": "T + 4e-5 * (3000 - cool + 4000 * defrost)",
                "frost": "0.999 * frost + 4e-6 * max(cool, 0) - 0.5 * defrost * frost",
            },
        },
        constraints={"hard": ["if defrost then q <= 0", "if step >= 3 then frost <= 8"]},
        cost={"linear": "price * max(cool, 0) + 0.2 * defrost"},
    )


def frosty_states(count):
    """Of the cold store, where that limit binds."""
    low, high = [255, 7.7, 245, 0], [270, 8, 255, 1e-4]
    return np.random.default_rng(0).uniform(low, high, (count, 4)).astype(np.float32).astype(float)
