"""The verdict on one answer. Everything is recomputed from the returned solution."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnbhil.activity import doing
from bnbhil.check.borderline import Neighbourhood
from bnbhil.check.parallel import parallel_rows
from bnbhil.check.patience import interruptibly
from bnbhil.check.reference import Optimum, Reference
from bnbhil.check.second_opinion import second_opinion
from bnbhil.check.tolerance import TOLERANCE
from bnbhil.check.verdict import Verdict
from bnbhil.check.wording import measured, variable_label, with_advice
from bnbhil.problem import MIQP, Answer, Array, Limits, Status

_STOPPED_BY = {
    Status.NODE_LIMIT: "nodes",
    Status.NODE_LIMIT_NO_SOLUTION: "nodes",
    Status.ITERATION_LIMIT: "iterations",
    Status.ITERATION_LIMIT_NO_SOLUTION: "iterations",
    Status.DEADLINE: "cycles",
    Status.DEADLINE_NO_SOLUTION: "cycles",
}
_WITH_SOLUTION = {
    Status.OPTIMAL,
    Status.WITHIN_GAP,
    Status.NODE_LIMIT,
    Status.ITERATION_LIMIT,
    Status.DEADLINE,
}

SPOT_CHECK_EVERY = 128  # of the answers that agree with the reference, one goes to SCIP too
_SPOT_CHECK_SECONDS = 2.0
_NEARBY = "that is within the rounding of the state"
_UPHILL = 1e-3
_NEAR_COST = "the difference is within the rounding of the variables' ranges"
_NEAR_TIE = "the control is right, and the difference is within the rounding of the cost's terms"


class Finding(NamedTuple):
    verdict: Verdict
    reason: str
    excuse: Callable[[Neighbourhood], bool] | None = None  # makes it borderline if it holds


@dataclass(eq=False)
class Judgement:
    verdict: Verdict = Verdict.PASS
    reason: str = ""
    objective: float | None = None  # of the answer's solution
    violation: float | None = None
    optimum: Optimum | None = None  # None if the reference failed
    tie: bool = False
    second_opinion: bool = False


@dataclass(frozen=True, eq=False)
class _Claim:
    """A well-formed answer, with what it was asked."""

    theta: Array
    answer: Answer
    limits: Limits
    x: Array | None  # with exact binaries
    cost: float


class Judge:
    """Judges answers to one problem."""

    def __init__(self, problem: MIQP, precision: str | float = "float32") -> None:
        """`precision` is the solver's, or the tolerance itself."""
        tolerance = TOLERANCE[precision] if isinstance(precision, str) else precision
        self.problem = problem
        with doing("preparing the reference"):
            self.reference = interruptibly(lambda: Reference(problem, tolerance))
        self.yardstick = self.reference.yardstick
        self._seed = zlib.crc32(problem.f.tobytes())
        self._outputs = np.array(problem.outputs, dtype=int)
        self._last: tuple[bytes | None, Optimum | None] = (None, None)
        self._last_spot_check: tuple[bytes | None, Optimum | None] = (None, None)

    def __call__(self, theta: Array, answer: Answer, limits: Limits) -> Judgement:
        """`theta` must be what the solver was given, that is, rounded to its precision."""
        if not np.isfinite(theta).all():
            return Judgement(Verdict.NOT_FINITE, "the state is not a finite number")
        result = Judgement(optimum=self._first_opinion(theta))
        finding = _check_status(answer, limits) or self._check_form(answer)
        if finding is None:
            x = None if answer.x is None else self.yardstick.rounded(answer.x)
            cost = math.inf if x is None else self.problem.objective(x, theta)
            claim = _Claim(theta, answer, limits, x, cost)
            finding = self._check_constraints(claim, result)
            if finding is None or finding.verdict.ok:
                finding = self._against_reference(claim, result) or finding
        if finding is None or finding.verdict.ok:
            finding = _check_spending(answer, limits) or finding
        if finding is not None:
            result.verdict, result.reason = finding.verdict, finding.reason
            if answer.status is Status.NUMERICAL or result.verdict is Verdict.UNCHECKED:
                result.reason = with_advice(self.problem, result.reason)
        return result

    def _first_opinion(self, theta: Array) -> Optimum | None:
        """One state is often solved under several deadlines in a row."""
        if self._last[0] != (key := theta.tobytes()):
            self._last = key, self.reference.solve(theta)
        return self._last[1]

    def _check_form(self, answer: Answer) -> Finding | None:
        x, n = answer.x, self.problem.n
        if x is None:
            return None
        if x.shape != (n,):
            return Finding(Verdict.INCONSISTENT, f"the solution has {x.size} of {n} variables")
        control = np.zeros(0) if answer.control is None else answer.control
        claimed = math.nan if answer.objective is None else answer.objective
        if not (np.isfinite(x).all() and np.isfinite(control).all() and math.isfinite(claimed)):
            return Finding(Verdict.NOT_FINITE, "the solution, control or objective is not finite")
        if not np.array_equal(control, x[self._outputs]):
            return Finding(Verdict.INCONSISTENT, "the control is not that of the solution")
        return None

    def _check_constraints(self, claim: _Claim, result: Judgement) -> Finding | None:
        if claim.x is None or claim.answer.x is None:
            return None
        violation = self.yardstick.violation(claim.x, claim.theta)
        result.objective, result.violation = claim.cost, violation.amount
        if fraction := self.yardstick.fraction(claim.answer.x, claim.theta):
            return Finding(Verdict.FRACTIONAL, str(fraction))
        if not violation.exceeded:
            return None
        if Neighbourhood(self.reference, claim.theta).admits(claim.x):
            return Finding(Verdict.BORDERLINE, f"{violation}; {_NEARBY}")
        return Finding(Verdict.VIOLATION, str(violation))

    def _against_reference(self, claim: _Claim, result: Judgement) -> Finding | None:
        first, theta = result.optimum, claim.theta
        # A plain problem is solved once, so its infeasibility can afford two proofs.
        if first is not None and (not first.infeasible or self.problem.p > 0):
            result.optimum = self._within_gap(first, claim)
            if self._compare(claim, result) is None and self._passes_spot_check(theta, result):
                return None if self.problem.p else self._with_parallel_rows(claim, None, first)
        known = [claim, first, result.optimum]
        hints = [each.x for each in dict.fromkeys(known) if each and each.x is not None]
        result.second_opinion, result.tie = True, False
        # If SCIP fails, it has nothing against the first opinion.
        result.optimum = second_opinion(self.reference, theta, hints) or result.optimum
        finding = self._compare(claim, result)
        if finding and self._is_excused(finding, theta):
            # A cost that is excused does not excuse the control.
            control = self._check_control(claim, result)
            if control is None or control.verdict.ok or self._is_excused(control, theta):
                return Finding(Verdict.BORDERLINE, f"{finding.reason}; {_NEARBY}")
            finding = control
        return self._with_parallel_rows(claim, finding, result.optimum)

    def _is_excused(self, finding: Finding, theta: Array) -> bool:
        return finding.excuse is not None and finding.excuse(Neighbourhood(self.reference, theta))

    def _within_gap(self, first: Optimum, claim: _Claim) -> Optimum:
        """The answer's binaries replace the reference's if better by less than that can see."""
        if claim.x is None or first.x is None or not 0 < first.objective - claim.cost <= first.gap:
            return first
        if np.array_equal(claim.x[self.yardstick.binary], first.x[self.yardstick.binary]):
            return first
        own = self.reference.with_binaries_of(claim.x, claim.theta)
        return own if own is not None and own.objective < first.objective else first

    def _passes_spot_check(self, theta: Array, result: Judgement) -> bool:
        """The state itself is the seed, so neither the order of states nor the workers matter."""
        key, first = theta.tobytes(), result.optimum
        if first is None or zlib.crc32(key, self._seed) % SPOT_CHECK_EVERY:
            return True
        result.second_opinion = True
        if self._last_spot_check[0] != key:
            hints = [] if first.x is None else [first.x]
            found = second_opinion(self.reference, theta, hints, _SPOT_CHECK_SECONDS)
            self._last_spot_check = key, found
        second = self._last_spot_check[1]
        if second is None or second.objective >= first.objective - first.gap:
            return True
        result.optimum = second
        return False

    def _with_parallel_rows(
        self, claim: _Claim, finding: Finding | None, best: Optimum | None
    ) -> Finding | None:
        """The reference may read two such rows as one. An answer may read them either way."""
        if best is None or best.x is None:
            return finding
        pair = parallel_rows(self.yardstick, best.x if claim.x is None else claim.x, claim.theta)
        if pair is None:
            return finding
        exact = Judge(pair.exact, pair.tolerance)
        optimum = exact.reference.solve(claim.theta)
        margin = exact.reference.margin(best, claim.theta)
        if optimum is None or optimum.objective <= best.objective + margin:
            return finding
        if finding and exact._compare(claim, Judgement(optimum=optimum)):
            return Finding(finding.verdict, f"{finding.reason}; {pair.remark}")
        readings = f"{optimum.objective:.6g} as written, and {best.objective:.6g} if they are one"
        return Finding(Verdict.BORDERLINE, f"{pair.remark}: the optimum is {readings}")

    def _compare(self, claim: _Claim, result: Judgement) -> Finding | None:
        optimum, status = result.optimum, claim.answer.status
        if optimum is None:
            return Finding(Verdict.UNCHECKED, "the reference solvers could not settle this problem")
        if optimum.unbounded:
            if status is Status.UNBOUNDED:
                return None
            if status in _STOPPED_BY and claim.answer.bound == -math.inf:
                return None
            return Finding(Verdict.WRONG_STATUS, "the problem is unbounded")
        if status is Status.UNBOUNDED:
            truth = "there is no solution" if optimum.x is None else _optimum_is(optimum)
            return Finding(Verdict.WRONG_STATUS, f"it is not unbounded: {truth}")
        if optimum.x is None:
            return None if claim.x is None else self._settle(claim, claim.x, result)
        if status is Status.INFEASIBLE:
            reason = f"a solution of cost {optimum.objective:.9g} exists"
            return Finding(Verdict.WRONG_STATUS, reason, Neighbourhood.loses_feasibility)
        allowed = self.yardstick.cost_allowance(optimum.x, claim.theta, optimum.objective, claim.x)
        if finding := self._check_costs(claim, optimum, optimum.x, allowed):
            return finding
        if claim.x is not None and optimum.objective - claim.cost > allowed:
            return self._settle(claim, claim.x, result)
        return self._check_control(claim, result)

    def _check_costs(
        self, claim: _Claim, optimum: Optimum, best_x: Array, allowed: float
    ) -> Finding | None:
        answer, theta, cost, best = claim.answer, claim.theta, claim.cost, optimum.objective

        def fault(verdict: Verdict, reason: str, excess: float) -> Finding:
            x, room = claim.x, allowed + _gap(claim)
            return Finding(verdict, reason, lambda near: near.raises_cost(optimum, excess, x, room))

        excess = cost - best - _gap(claim) - allowed
        if claim.x is not None and excess > 0:
            excess -= self.yardstick.idle_cost(claim.x, theta)
        if claim.x is not None and excess > 0:
            reason = f"the cost is {cost:.9g}, and {_optimum_is(optimum)}"
            if self._is_near_tie(claim, optimum, best_x, excess):
                return Finding(Verdict.BORDERLINE, f"{reason}; {_NEAR_TIE}")
            return fault(Verdict.SUBOPTIMAL, reason, excess)
        if answer.bound - best > allowed:
            excess = answer.bound - best - self.yardstick.claim_allowance(best_x, theta, best)
            if excess > 0:
                reason = f"the bound is {answer.bound:.9g}, and {_optimum_is(optimum)}"
                return fault(Verdict.INVALID_BOUND, reason, excess)
        if claim.x is None or answer.objective is None:
            return None
        if (error := abs(answer.objective - cost)) > allowed:
            excess = error - self.yardstick.claim_allowance(claim.x, theta, cost)
            if excess > 0:
                reason = f"the objective is {cost:.9g}, not {answer.objective:.9g} as stated"
                return fault(Verdict.INCONSISTENT, reason, excess)
        return None

    def _is_near_tie(self, claim: _Claim, optimum: Optimum, best_x: Array, excess: float) -> bool:
        """Whether the control is right, and the later binaries are worse by a few roundings."""
        x, yardstick = claim.x, self.yardstick
        assert x is not None
        if excess > yardstick.tolerance / 20 * yardstick.units.typical_cost:
            return False
        if not (
            len(self._outputs) and yardstick.is_close(x, best_x, claim.theta)[self._outputs].all()
        ):
            return False
        own = self.reference.with_binaries_of(x, claim.theta)
        return own is not None and own.x is not None and own.objective >= optimum.objective + excess

    def _settle(self, claim: _Claim, x: Array, result: Judgement) -> Finding:
        """An answer beats the optimum: by leaning on a limit, or because the reference is wrong."""
        own = Neighbourhood(self.reference, claim.theta).with_binaries_of(x)
        best = result.optimum or Optimum()
        strict = 1e-14 / self.yardstick.tolerance
        if (
            own is None
            or own.objective < best.objective
            or self.yardstick.feasible(x, claim.theta, strict)
        ):
            return Finding(Verdict.UNCHECKED, "the answer is better than the reference's optimum")
        leaning = self.yardstick.violation(x, claim.theta)
        if best.x is None:
            return Finding(Verdict.BORDERLINE, f"infeasible, but only within rounding: {leaning}")
        finding = self._check_control(claim, result)
        if finding is not None and not finding.verdict.ok:
            return finding
        return Finding(Verdict.BORDERLINE, f"below the optimum, because {leaning}")

    def _check_control(self, claim: _Claim, result: Judgement) -> Finding | None:
        """An optimal control is near the reference's, or near another that is as good."""
        x, theta, best = claim.x, claim.theta, result.optimum or Optimum()
        if claim.answer.status is not Status.OPTIMAL or x is None or best.x is None:
            return None
        if self.yardstick.is_close(x, best.x, theta)[self._outputs].all():
            return None
        own = Neighbourhood(self.reference, theta).with_binaries_of(x)
        if own is None:
            return Finding(Verdict.UNCHECKED, "the reference failed on the answer's binaries")
        if own.x is None:
            leaning = self.yardstick.violation(x, theta)
            reason = f"its binaries are feasible only within rounding: {leaning}"
            return Finding(Verdict.BORDERLINE, reason)
        exact = self.reference.nearest_tie(x, own.x, theta)
        close = self.yardstick.is_close(x, exact, theta)[self._outputs]
        if close.all():
            dearer = own.objective > best.objective + self.reference.margin(best, theta) / 10
            if dearer or self._is_uphill(own.x, exact, theta):
                truth = _optimum_is(best if dearer else own)
                reason = f"the cost is {claim.cost:.9g}, and {truth} at another control"
                return Finding(Verdict.BORDERLINE, f"{reason}; {_NEAR_COST}")
            result.optimum, result.tie = replace(own, x=exact), True
            return None
        j = max(self._outputs[~close], key=(np.abs(x - exact) / self.reference.scaling.unit).item)
        label = variable_label(self.problem, j)
        error, right = measured(abs(x[j] - exact[j]), label), measured(exact[j], label, 6)
        reason = f"the control {label.text} is {error} from the optimal one, {right}"
        return Finding(Verdict.INACCURATE, reason, lambda near: near.moves_control(exact, x))

    def _is_uphill(self, optimum: Array, other: Array, theta: Array) -> bool:
        """Along a true tie the prices cancel, or are nothing beside the optimum's own terms."""
        slopes = self.problem.H @ optimum + self.problem.f + self.problem.F @ theta
        changes, terms = slopes * (other - optimum), np.abs(slopes) @ np.abs(optimum)
        return bool(changes.sum() > _UPHILL * (np.abs(changes).sum() + terms) and terms > 0)


def _optimum_is(optimum: Optimum) -> str:
    return f"the optimum is {optimum.objective:.9g}"


def _gap(claim: _Claim) -> float:
    """How far above the optimum this status lets the cost be."""
    if claim.answer.status is Status.OPTIMAL:
        return 0.0
    if claim.answer.status is Status.WITHIN_GAP:
        return max(claim.limits.abs_gap, claim.limits.rel_gap * abs(claim.cost))
    return math.inf


def _check_status(answer: Answer, limits: Limits) -> Finding | None:
    status = answer.status
    if status is Status.NUMERICAL:
        return Finding(Verdict.UNSOLVED, "the solver reported numerical trouble")
    if status is Status.BAD_PARAMETER:
        return Finding(
            Verdict.UNSOLVED, "the solver refused the state as too large to compute with"
        )
    if status in _STOPPED_BY and not getattr(limits, _STOPPED_BY[status]):
        return Finding(Verdict.UNSOLVED, f"stopped with {status}, but no such limit was set")
    if status is Status.WITHIN_GAP and not (limits.abs_gap or limits.rel_gap):
        return Finding(Verdict.UNSOLVED, "stopped within a gap, but no gap was set")
    if (answer.x is not None) != (status in _WITH_SOLUTION):
        came = "no solution" if answer.x is None else "a solution"
        return Finding(Verdict.INCONSISTENT, f"the status is {status}, but {came} came with it")
    if answer.x is None and answer.control is not None:
        return Finding(Verdict.INCONSISTENT, f"the status is {status}, but a control came with it")
    if math.isnan(answer.bound):
        return Finding(Verdict.NOT_FINITE, "the bound is NaN")
    return None


def _check_spending(answer: Answer, limits: Limits) -> Finding | None:
    for name in ("cycles", "nodes", "iterations"):
        spent, limit = getattr(answer, name), getattr(limits, name)
        if limit and spent > limit:
            return Finding(Verdict.OVERRUN, f"it took {spent:,} {name}; the limit is {limit:,}")
    return None
