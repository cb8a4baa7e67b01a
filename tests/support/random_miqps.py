"""Seeded MIQPs of the kinds that trouble solvers, small enough to enumerate."""

import numpy as np
from scipy.linalg import block_diag

from bnbhil.problem import MIQP


def definite(rng, n, condition=100.0):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return basis * condition ** -rng.random(n) @ basis.T


def dense(rng):
    nb = rng.integers(0, 6)
    n, m = nb + rng.integers(1, 7), rng.integers(0, 14)
    return MIQP(
        definite(rng, n, 1e3), rng.normal(size=n), rng.normal(size=(m, n)),
        -3 * rng.random(m), 3 * rng.random(m), binary=range(nb),
    )  # fmt: skip


def distant_minimum(rng):
    """The paper's Section 4.1: the unconstrained minimum is 1e5 times farther than the limits."""
    nb = rng.integers(1, 4)
    n, m = 3 * nb, 10 * nb
    return MIQP(
        definite(rng, n, 1e4), 100 * rng.normal(size=n), rng.normal(size=(m, n)),
        -20 * rng.random(m), 20 * rng.random(m), binary=range(nb),
    )  # fmt: skip


def exact_penalty(rng):
    """Rows softened by a slack whose cost is nearly all linear."""
    problem = rng.choice([degenerate, nearly_feasible])(rng)
    soft = np.isinf(problem.lower) * rng.integers(0, 2, problem.m)
    return MIQP(
        block_diag(problem.H, 1), np.append(problem.f, 1e4), np.column_stack([problem.A, -soft]),
        problem.lower, problem.upper, lb=[None] * problem.n + [0], binary=problem.binary,
    )  # fmt: skip


def degenerate(rng):
    """Small integers, with many rows through one point: ties, repeats and no interior."""
    nb, nc, m = rng.integers(0, 5), rng.integers(1, 6), rng.integers(2, 14)
    root = rng.integers(-2, 3, size=(rng.integers(1, nb + nc + 1), nb + nc))
    root[:, :nb] *= rng.random(nb) < 0.5
    H = root.T @ root + np.diag(np.arange(nb + nc) >= nb)
    A = rng.integers(-2, 3, size=(m, nb + nc)) * (rng.random((m, nb + nc)) < 0.6)
    at = A @ np.concatenate([rng.integers(0, 2, nb), rng.integers(-2, 3, nc)])
    return MIQP(
        H, rng.integers(-3, 4, nb + nc) * (rng.random(nb + nc) < 0.6), A,
        at - rng.choice([0, 0, 1, np.inf, 1e20], m),
        at + rng.choice([0, 0, 1, np.inf, 1e30], m), binary=range(nb),
    )  # fmt: skip


def nearly_feasible(rng):
    """One row of a degenerate problem moved a little, which often leaves no solution."""
    problem = degenerate(rng)
    move = np.eye(problem.m)[rng.integers(problem.m)] * rng.choice([1, 0.1, 0.01, -0.01])
    return problem.replace(lower=problem.lower + move, upper=problem.upper + move)


def dependent_equalities(rng):
    problem = dense(rng)
    point = np.where(np.isin(np.arange(problem.n), problem.binary), 0, rng.normal(size=problem.n))
    rows = rng.normal(size=(rng.integers(1, 3), problem.n))
    rows = np.vstack([rows, rows[0], rng.normal(size=(2, len(rows))) @ rows])
    return problem.replace(
        A=np.vstack([problem.A, rows]),
        lower=np.append(problem.lower - 1, rows @ point),
        upper=np.append(problem.upper + 1, rows @ point),
    )


def mixed_units(rng):
    problem = rng.choice([dense, degenerate])(rng)
    units = 10.0 ** rng.integers(-3, 4, problem.m)
    return problem.replace(
        A=problem.A * units[:, None], lower=problem.lower * units, upper=problem.upper * units
    )


def big_m(rng):
    """Rows that one or two binaries turn off, where the binaries may have a cost."""
    nb, nc, m = rng.integers(1, 6), rng.integers(1, 5), rng.integers(1, 9)
    H = np.zeros((nb + nc, nb + nc))
    H[nb:, nb:] = definite(rng, nc, 10)
    H[range(nb), range(nb)] = rng.random(nb) < 0.2
    f = rng.normal(size=nb + nc) * np.append(rng.random(nb) < 0.5, np.ones(nc))
    A = np.hstack([np.zeros((m, nb)), rng.normal(size=(m, nc))])
    upper = np.round(rng.normal(size=m) * 64) / 64
    big = 10.0 ** rng.integers(1, 9)
    for i in range(m):
        for j in rng.choice(nb, min(nb, rng.integers(1, 3)), replace=False):
            A[i, j] = big * rng.choice([-1, 1])
            upper[i] += big * (A[i, j] > 0 and rng.random() < 0.8)
    return MIQP(H, f, A, upper=upper, lb=-5, ub=5, binary=range(nb))


def only_binaries(rng):
    n, m = rng.integers(1, 8), rng.integers(0, 4)
    root = rng.integers(-2, 3, size=(rng.integers(0, n + 1), n))
    A = rng.integers(-3, 4, size=(m, n)) * rng.choice([1, 0.1])
    at = A @ rng.integers(0, 2, n)
    return MIQP(
        root.T @ root, rng.integers(-3, 4, n) * rng.integers(0, 2), A,
        at - rng.choice([0, 1, np.inf], m), at + rng.choice([0, 1], m), binary=range(n),
    )  # fmt: skip


def binary_rows(rng):
    problem = rng.choice([dense, degenerate])(rng)
    finite = np.flatnonzero(np.isfinite(problem.lower) & np.isfinite(problem.upper))
    return problem.replace(binary_rows=rng.permutation(finite)[:3])


def modes(rng):
    """One of several affine maps gives y from x; a costless z is defined by an equality."""
    k = rng.integers(2, 6)
    A, lower, upper = [np.append(np.ones(k), [0, 0, 0])], [1], [1]
    edges = np.sort(rng.uniform(-3, 3, k + 1))
    for i, on in enumerate(100 * np.eye(k)):
        slope, offset = rng.normal(size=2)
        for row, low, high in (([1, 0, 0], *edges[i : i + 2]), ([-slope, 1, 0], offset, offset)):
            A += [np.append(on, row), np.append(-on, row)]
            lower += [-np.inf, low - 100]
            upper += [high + 100, np.inf]
    A.append(np.append(rng.normal(size=k) * rng.integers(0, 2), [1, 1, -1]))
    H = np.diag(np.append(np.zeros(k), [1, 1, 0]))
    f = np.append(np.zeros(k), rng.normal(size=3))
    return MIQP(H, f, np.array(A), [*lower, 0], [*upper, 0], binary=range(k))


def parametric(rng):
    """Parameters move the cost and the bounds, those of rows of zeros too."""
    problem = rng.choice([dense, degenerate, modes])(rng)
    p, m = rng.integers(1, 4), problem.m + 1
    return problem.replace(
        A=np.vstack([problem.A, np.zeros(problem.n)]),
        lower=np.append(problem.lower, -2), upper=np.append(problem.upper, 2),
        B=rng.integers(-1, 2, size=(m, p)) * (rng.random((m, 1)) < 0.4),
        F=rng.normal(size=(problem.n, p)) * (rng.random((problem.n, 1)) < 0.5),
        G=definite(rng, p), g=rng.normal(size=p), constant=rng.normal(),
    )  # fmt: skip


def linear(rng):
    """No curvature at all, and prices that differ by up to 1e4."""
    problem = rng.choice([dense, degenerate])(rng)
    prices = 10.0 ** rng.integers(-2, 3, problem.n) if rng.random() < 0.5 else 1
    return problem.replace(H=0 * problem.H, f=problem.f * prices, lb=-4, ub=4)


def low_rank(rng):
    problem = rng.choice([dense, degenerate, modes, parametric])(rng)
    root = rng.normal(size=(rng.integers(1, problem.n + 1), problem.n))
    root *= rng.random(problem.n) < 0.7
    return problem.replace(H=root.T @ root, lb=-4, ub=4)


def epigraphs(rng):
    """Variables with a price that lie above two or three terms: abs, max, and dead zones."""
    problem = rng.choice([dense, degenerate, linear, low_rank])(rng)
    n, count = problem.n, rng.integers(1, 5)
    rows, upper = [np.pad(problem.A, ((0, 0), (0, count)))], [problem.upper]
    for above in np.eye(count):
        line = rng.integers(-2, 3, n) * (rng.random(n) < 0.6)
        slopes = [[1, -1], [1, 0], [2, 0, -1]][rng.integers(3)]
        terms = np.outer(slopes, line) + (rng.random() < 0.2) * rng.normal(size=(len(slopes), n))
        rows.append(np.hstack([terms, -np.tile(above, (len(terms), 1))]))
        upper.append(rng.integers(-1, 3, len(terms)))
    added = sum(map(len, rows[1:]))
    return MIQP(
        block_diag(problem.H, np.zeros((count, count))),
        np.append(problem.f, 10.0 ** rng.integers(-1, 4, count)),
        np.vstack(rows), np.append(problem.lower, [-np.inf] * added), np.concatenate(upper),
        lb=np.append(problem.lb, [-np.inf] * count),
        ub=np.append(problem.ub, rng.choice([np.inf, 3], count)), binary=problem.binary,
    )  # fmt: skip


def any_units(rng):
    """Each variable, each row and the cost in units from 1e-6 to 1e6."""
    problem = rng.choice([dense, degenerate, linear, low_rank, epigraphs])(rng)
    x = np.where(
        np.isin(range(problem.n), problem.binary), 1, 10.0 ** rng.integers(-6, 7, problem.n)
    )
    rows, cost = 10.0 ** rng.integers(-6, 7, problem.m), 10.0 ** rng.integers(-6, 7)
    return problem.replace(
        H=cost * problem.H * np.outer(x, x), f=cost * problem.f * x, F=None, B=None, G=None, g=None,
        A=problem.A * np.outer(rows, x), lower=problem.lower * rows, upper=problem.upper * rows,
        lb=problem.lb / x, ub=problem.ub / x, constant=0,
    )  # fmt: skip


def decided(rng):
    """Each variable is one affine function of those before it or another, as a binary says. Small
    integers put many solutions exactly on their limits. Some rows have a slack."""
    stages, p = rng.integers(1, 6), rng.integers(0, 3)
    n, big = 3 * stages, 10.0 ** rng.integers(3, 6)
    rows, lower, upper = [], [], []

    def before(j):
        used = np.append((np.arange(n) < j) & (np.arange(n) % 3 == 1), np.ones(p))
        return rng.integers(-2, 3, n + p) / 2 * (rng.random(n + p) < 0.6) * used

    for b, x, slack in np.eye(n + p)[:n].reshape(stages, 3, -1):
        for value, sign in ((0, 1), (1, -1)):
            law, offset = x - before(x.argmax()), rng.integers(-2, 3)
            rows += [law - sign * big * b, law + sign * big * b]
            lower += [-np.inf, offset - value * big]
            upper += [offset + value * big, np.inf]
        rows.append(before(slack.argmax()) + rng.integers(-1, 2) * b - rng.integers(2) * slack)
        lower.append(-np.inf)
        upper.append(rng.integers(0, 4))
    root = rng.normal(size=(n, n))
    root[:, 0::3] *= rng.random(stages) < 0.5
    root[:, 2::3] = 0
    slacks = np.arange(n) % 3 == 2
    priced = slacks & (rng.random(n) < 0.5)
    rows = np.array(rows)
    return MIQP(
        root.T @ root + np.diag(10.0 * (slacks & ~priced)),
        root.T @ rng.normal(size=n) + 3 * priced,
        rows[:, :n], lower, upper, lb=np.where(slacks, 0, -40), ub=np.where(slacks, np.inf, 40),
        binary=range(0, n, 3), B=rows[:, n:], F=root.T @ rng.normal(size=(n, p)),
    )  # fmt: skip


def opposed(rng):
    """Pairs of binaries that are never both on, push opposite ways, and each have a price."""
    pairs, nc, m = rng.integers(1, 4), rng.integers(1, 4), rng.integers(0, 6)
    net = block_diag(*([[1, -rng.choice([1, 1, 0.5, 3])]] for _ in range(pairs)), np.eye(nc))
    own = np.append(rng.uniform(0.01, 2, 2 * pairs), np.zeros(nc))
    squared = rng.integers(2)
    A = np.vstack([rng.normal(size=(m, pairs + nc)) @ net, net[:pairs] != 0])
    return MIQP(
        net.T @ definite(rng, pairs + nc) @ net + np.diag(own * squared),
        net.T @ rng.normal(size=pairs + nc) + own * (1 - squared), A,
        np.append(-2 * rng.random(m), [-np.inf] * pairs), np.append(2 * rng.random(m), [1] * pairs),
        lb=-2, ub=2, binary=range(2 * pairs), F=net.T @ rng.normal(size=(pairs + nc, 1)),
    )  # fmt: skip


KINDS = [
    dense, degenerate, nearly_feasible, dependent_equalities, mixed_units, big_m, only_binaries,
    binary_rows, modes, parametric, distant_minimum, exact_penalty,
]  # fmt: skip
# Enumeration needs a definite cost, so the reference judges these.
FLAT_KINDS = [linear, low_rank, epigraphs, any_units, decided, opposed]


def draw(kind, seed):
    """A problem, and parameters that float32 holds exactly."""
    rng = np.random.default_rng([(KINDS + FLAT_KINDS).index(kind), seed])
    problem = kind(rng)
    return problem, rng.integers(-6, 7, problem.p) / 4
