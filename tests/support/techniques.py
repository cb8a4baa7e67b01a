"""The same states, solved with and without one of the compiler's techniques."""

import pytest

from bnbhil.compiler import Techniques, compile_problem
from bnbhil.solver import Solver


def with_and_without(model, technique, states):
    searches = (Techniques(**{technique: on}) for on in (True, False))
    images = [compile_problem(model.problem(), search=search) for search in searches]
    new, old = (Solver(image).solve_many(states) for image in images)
    assert (new.status == old.status).all()
    assert new.objective == pytest.approx(old.objective, rel=2e-5)
    return new, old
