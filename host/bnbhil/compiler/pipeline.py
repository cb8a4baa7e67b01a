"""From the MIQP to the least-distance problem with switches."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler import image
from bnbhil.compiler.coordinates import FLAT_BEYOND, PRICED_BEYOND, Coordinates, choose_coordinates
from bnbhil.compiler.enumeration import enumerated
from bnbhil.compiler.exclusive import with_exclusive_merged
from bnbhil.compiler.flatness import require_bounded
from bnbhil.compiler.image import Image, Precision
from bnbhil.compiler.kinks import Kinks, without_epigraphs
from bnbhil.compiler.ldp import LeastDistance, with_origin_chosen
from bnbhil.compiler.opposed import Pair, with_pairs_merged
from bnbhil.compiler.probing import Weights
from bnbhil.compiler.reduction import Reduced, reduce, without_idle_bounds
from bnbhil.compiler.rows import product
from bnbhil.compiler.rules import allowances, require_resolution
from bnbhil.compiler.scaling import Scaling, power_of_two, scaled
from bnbhil.compiler.switches import Logic, logic_of, pure_switches
from bnbhil.errors import InputError
from bnbhil.problem import MIQP
from bnbhil.problem.miqp import origin_of


@dataclass(frozen=True)
class Techniques:
    """What is added to the paper's algorithm. Each changes the work, never the optimum."""

    switches: bool = True  # binaries without a cost only switch limits
    merging: bool = True  # parallel rows are one row
    causal: bool = True  # factor H from its end, so that M keeps the zeros that end A's rows
    tight: bool = True  # the lowest weights for exact regularisation
    probing: bool = True  # fix the switches that theta decides
    shortlist: bool = True  # look at recently violated rows first
    lookahead: bool = True  # prune by the distance to a violated row
    screening: bool = True  # skip the rows whose limits are farther away than |u|
    kinks: bool = True  # abs, max and priced slacks are rows, not variables
    pairs: bool = True  # binaries or switched forces that push opposite ways are one variable
    enumeration: bool = True  # no relaxation where a few switches decide every variable
    gains: bool = True  # branch where both children raise the cost most
    narrowing: bool = True  # bound the variables that switches set by what the state allows


SEARCHES = {
    "fast": Techniques(),
    "paper": Techniques(**{technique.name: False for technique in fields(Techniques)}),
}


def compile_problem(
    problem: MIQP,
    precision: Precision = "float32",
    search: str | Techniques = "fast",
    format: int = image.VERSION,
) -> Image:
    """An older `format` is for released firmware, and cannot hold every problem."""
    if isinstance(search, str) and search not in SEARCHES:
        raise InputError(f"there is no search {search!r}: choose {' or '.join(SEARCHES)}")
    if precision not in FLAT_BEYOND:
        raise InputError(f"there is no precision {precision!r}: choose {' or '.join(FLAT_BEYOND)}")
    use = SEARCHES[search] if isinstance(search, str) else search
    old = format == 1
    if old:
        use = replace(
            use, narrowing=False, kinks=False, pairs=False, enumeration=False, gains=False
        )
    require_resolution(problem, precision)
    stated, scaling = scaled(problem, keep_interface=old)
    reduced = reduce(stated)
    require_bounded(problem, reduced, scaling.usual)
    if use.enumeration and (ldp := enumerated(problem, scaling, reduced, precision)):
        return image.pack(ldp, precision, format)
    if use.merging:
        reduced = without_idle_bounds(reduced)
    merges = use.pairs and use.switches and use.merging
    reduced, forces = with_exclusive_merged(reduced) if merges else (reduced, [])
    kinks = Kinks.none(len(reduced.cost))
    if use.kinks:
        reduced, kinks = without_epigraphs(reduced)
    pairs: list[Pair] = []
    if merges:
        reduced, kinks, pairs = with_pairs_merged(reduced, kinks)
    relaxed = ~(pure_switches(reduced, kinks) & use.switches)
    coordinates = choose_coordinates(
        reduced,
        kinks,
        relaxed,
        flat_beyond=np.inf if old else FLAT_BEYOND[precision],
        priced_beyond=np.inf if old else PRICED_BEYOND,
        causal=use.causal,
        binary_weight=None if use.tight else min(1.0, 1 / scaling.cost_unit),
    )
    x_of_u = coordinates.change[: reduced.n, : coordinates.dimension]
    logic = logic_of(reduced, relaxed, x_of_u, merge=use.merging, switched=use.switches)
    if use.merging and not old:
        logic.drop_evident_exclusions()
    if use.probing and not use.narrowing:
        logic.add_probes(reduced.n, scaling.box)
    ldp = _least_distance_problem(
        problem, scaling, reduced, kinks, relaxed, coordinates, logic, use, precision
    )
    # A net push is nearly flat, so distances say little about what a branch will cost.
    flags = ldp.flags | (0 < 2 * len(pairs) == len(problem.binary)) * image.ORDER
    ldp = with_origin_chosen(ldp, coordinates.resting, precision)
    return image.pack(replace(ldp, pairs=(*forces, *pairs), flags=flags), precision, format)


def _least_distance_problem(
    problem: MIQP,
    scaling: Scaling,
    reduced: Reduced,
    kinks: Kinks,
    relaxed: NDArray[np.bool_],
    coordinates: Coordinates,
    logic: Logic,
    use: Techniques,
    precision: Precision,
) -> LeastDistance:
    """Everything as a function of (u, theta), with rows scaled to a normal of length 1."""
    n, change = coordinates.dimension, coordinates.change
    stated = np.vstack([kinks.hinges[:, :-1], *logic.rows])
    kink_limits = np.column_stack([np.full(len(kinks), np.inf), -kinks.hinges[:, -1]])
    limits = np.vstack([kink_limits, np.reshape(logic.limits, (-1, 2))])
    rows = product(stated, change[:-1])
    norms = np.linalg.norm(rows[:, :n], axis=1)
    norms = np.where(norms > 0, norms, power_of_two(np.abs(rows[:, n:-1]).sum(axis=1)))
    of_x, of_theta = stated[:, : reduced.n][:, relaxed], stated[:, reduced.n :]
    units = np.diag(reduced.variables[reduced.kept])[relaxed]
    rounded = scaling.rounding(of_theta, precision)
    rounded *= ~of_x.any(axis=1) & (np.arange(len(rows)) >= len(kinks))
    narrows = use.narrowing and use.probing
    stated_ldp = LeastDistance(
        dimension=n,
        scaling=scaling,
        linear=coordinates.linear,
        offset=coordinates.offset,
        missing=coordinates.missing,
        intervals=coordinates.intervals,
        rows=rows[:, :-1],
        allowed=allowances(of_x, limits, reduced.extent.take(relaxed), precision),
        root=coordinates.root / units,
        sizes=reduced.extent.size[relaxed] * units,
        limits=limits,
        noise=np.append(np.zeros(len(kinks)), logic.noise) + rounded,
        kinks=np.column_stack([kinks.prices, kinks.shares]),
        kinked=kinks.variables,
        conditions=[replace(c, side=2 * len(kinks) + c.side) for c in logic.binding()],
        weights=Weights.of(stated, len(kinks), reduced.n, n) if narrows else None,
        switches=len(problem.binary) + len(reduced.binary_rows),
        forms=product(reduced.variables, change),
        bounds=np.column_stack([problem.lb, problem.ub]),
        levels=dict(origin_of(problem).levels),
        binary=problem.binary,
        relaxed=tuple(reduced.kept[relaxed].tolist()),
        outputs=problem.outputs,
        leading=len(kinks),
        flags=use.probing * image.PROBING
        | use.shortlist * image.SHORTLIST
        | use.lookahead * image.LOOKAHEAD
        | use.screening * image.SCREENING
        | use.gains * image.GAINS
        | (use.gains and _only_binary_constraints(logic, kinks, coordinates)) * image.PENALTIES,
    )
    return stated_ldp.rescaled(rows[:, -1], norms)


def _only_binary_constraints(logic: Logic, kinks: Kinks, coordinates: Coordinates) -> bool:
    """Whether each switch is the paper's binary constraint on one row, and the cost is curved."""
    literals = [literal for c in logic.conditions for literal in c.slacks]
    plain = len(literals) == len(set(literals)) == len(logic.conditions) > 0
    return (
        plain
        and logic.binaries * 2 == len(literals)
        and not (len(kinks) or coordinates.missing.any())
    )
