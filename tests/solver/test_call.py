"""Batches of solves, and signals during a call to C."""

import gc
import signal
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from bnbhil import MIQP, InputError, Limits
from bnbhil.benchmark.instances import draw
from bnbhil.compiler import compile_problem
from bnbhil.solver import STATUSES, Solver, solve_dense, solve_problem
from bnbhil.solver.call import call

# The nearest point to t with x1 binary and x0 + x1 >= t0, where x0 <= 1.
TRACKING = MIQP(
    np.eye(2),
    [0, 0],
    [[1, 1]],
    [0],
    ub=[1, 1],
    binary=[1],
    F=-np.eye(2),
    B=[[-1, 0]],
    outputs=[1, 0],
)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("limits", [None, Limits(nodes=1)])
def test_a_batch_gives_the_bits_of_single_solves(precision, limits):
    solver = Solver(compile_problem(TRACKING, precision))
    thetas = np.asfortranarray(np.random.default_rng(0).uniform(-1, 3, (40, 2)))
    thetas[7] = np.nan
    batch = solver.solve_many(thetas, limits)
    assert len(set(batch.status)) >= 3
    for k, theta in enumerate(thetas):
        one = solver.solve(theta, limits)
        counts = (batch.nodes[k], batch.iterations[k], batch.work[k])
        assert STATUSES[batch.status[k]] == one.status
        assert counts == (one.nodes, one.iterations, one.work)
        assert batch.objective[k] == (np.inf if one.x is None else one.objective)
        np.testing.assert_equal(batch.control[k], np.nan if one.x is None else one.control)


def test_a_batch_may_be_empty_but_not_of_another_width():
    solver = Solver(compile_problem(TRACKING, "float32"))
    assert solver.solve_many(np.zeros((0, 2))).control.shape == (0, 2)
    with pytest.raises(InputError, match="3 parameters were given"):
        solver.solve_many(np.zeros((4, 3)))


@contextmanager
def interrupted_by(error):
    """The second signal raises. Signals that waited for the end of a call would come as one."""
    handled, finished = [], threading.Event()

    def handler(*_):
        handled.append(finished.is_set())
        if handled == [False] * 2:
            raise error

    def send():
        while not finished.wait(0.05):
            signal.raise_signal(signal.SIGUSR1)

    previous, sender = signal.signal(signal.SIGUSR1, handler), threading.Thread(target=send)
    sender.start()
    try:
        with pytest.raises(error):
            yield
    finally:
        finished.set()
        sender.join()
        signal.signal(signal.SIGUSR1, previous)


def hard_problem():
    p = draw(90, 0, seed=1)
    return MIQP(p.H, p.f, p.A, p.lower, p.upper, binary=range(90))


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_other_threads_and_signal_handlers_run_during_a_solve(error):
    problem = hard_problem()
    solve_problem(problem, "float64", limits=Limits(iterations=1))
    with interrupted_by(error):
        solve_problem(problem, "float64", limits=Limits(iterations=200_000))


def test_a_batch_of_short_solves_stops_and_leaves_its_solver_fit_for_use():
    solver, few = Solver(compile_problem(hard_problem(), "float32")), Limits(iterations=3)
    before = solver.solve((), few)
    with interrupted_by(KeyboardInterrupt):
        solver.solve_many(np.zeros((100_000, 0)), few)
    after = solver.solve((), few)
    assert (after.status, after.bound, after.work) == (before.status, before.bound, before.work)


def test_no_interrupt_is_lost_wherever_it_falls():
    raised = []

    def handler(*_):
        raised.append(True)
        raise KeyboardInterrupt

    def asks_often(request):
        for _ in range(3):
            if request.must_stop(request.context):
                return

    def call_until_signalled(delay):
        raised.clear()
        signal.setitimer(signal.ITIMER_REAL, delay)
        while not raised:
            call(asks_often, None)

    previous = signal.signal(signal.SIGALRM, handler)
    gc.disable()  # Python itself drops what is raised while it finalises other tests' objects
    try:
        for delay in np.random.default_rng(0).uniform(1e-5, 1e-4, 2000):
            with pytest.raises(KeyboardInterrupt):
                call_until_signalled(delay)
    finally:
        gc.enable()
        signal.signal(signal.SIGALRM, previous)


def test_the_set_up_of_a_large_problem_can_be_interrupted():
    n = 1500
    H, f, A = np.eye(n) + 1, np.zeros(n), np.ones((6 * n, n))
    solve_dense(np.eye(1), np.zeros(1))
    with interrupted_by(KeyboardInterrupt):
        solve_dense(H, f, A)
