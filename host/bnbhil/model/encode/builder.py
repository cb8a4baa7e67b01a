"""Adds variables and rows to a draft, in mixed logical form: binaries switch linear rows on.

A condition and its negation are both closed sets, so on the boundary between them the optimiser
may take either side. Conditions on binaries and few-level inputs have no such boundary.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from bnbhil.errors import InputError
from bnbhil.model.encode.discrete import Discrete
from bnbhil.model.encode.draft import (
    Cases,
    Derived,
    Draft,
    GuardedRow,
    Ladder,
    Product,
    Source,
    Variable,
)
from bnbhil.model.formula import evaluate
from bnbhil.model.formula.linear import ONE, ZERO, Direction, Guards, Linear, rounded
from bnbhil.model.formula.rewrite import as_node
from bnbhil.model.formula.spans import ANYWHERE, Interval
from bnbhil.model.formula.syntax import Node, number
from bnbhil.problem.arrays import NO_BOUND
from bnbhil.problem.miqp import MAX_ROWS, MAX_VARIABLES
from bnbhil.problem.origin import Label

# Rows into which a convex rule is spelled out, where that saves its variables.
MAX_PIECES = 16


class UndecidedError(Exception):
    """A value cannot be told until this guard is assumed to be on or off."""

    def __init__(self, guard: Linear) -> None:
        self.guard = guard


class Builder:
    """Whatever is asked for twice, at one step or at two, is made once."""

    def __init__(self) -> None:
        self.draft = Draft()
        self.discrete = Discrete()
        self.source = Source("", Label(""))
        self.units: dict[str, str] = {}
        self.parameters: set[str] = set()
        self.used: set[str] = set()  # the symbols on which the problem depends
        self.formulas: dict[str, Node] = {}  # how a plant works out the symbols made here
        self.known: dict[object, Linear] = {}
        # While these guards are assumed, a choice between terms in `states` makes no variable.
        self.assumed: Guards | None = None
        self.states: list[str] = []
        self._bounds: dict[str, Interval] = {}
        self._fixed: dict[str, float] = {}
        self._made: Counter[int | None] = Counter()
        self._variables = 0
        self._pending: dict[str, tuple[tuple[Linear, ...], Source]] = {}
        self._slacks: dict[str, tuple[float, float, Label]] = {}
        self._lines: dict[Direction, dict[float, Linear]] = defaultdict(dict)

    def parameter(self, name: str, levels: tuple[float, ...] | None, unit: str) -> None:
        self.units[name] = unit
        self.parameters.add(name)
        if levels and set(levels) <= {0.0, 1.0}:
            self.discrete.add_binary(name)
        elif levels:
            self.discrete.levels[name] = levels

    def declare(self, variable: Variable) -> Linear:
        self._variables += 1
        _check_size("variables", self._variables, MAX_VARIABLES)
        self.draft.symbols.append(variable)
        self._bounds[variable.name] = variable.low, variable.high
        self.units[variable.name] = variable.label.unit
        if variable.binary:
            self.discrete.add_binary(variable.name)
        return Linear.of(variable.name)

    def derive(self, name: str, value: Linear, bounds: Interval) -> Linear:
        self.draft.symbols.append(Derived(name, self.settled(value), *bounds))
        return Linear.of(name)

    def cost(self, products: Iterable[Product]) -> None:
        for weight, left, right in products:
            self.draft.costs.append(Product(weight, self.settled(left), self.settled(right)))

    def binary(self) -> Linear:
        return self.declare(Variable(self._fresh("if"), self.source.label, 0.0, 1.0, binary=True))

    def fixed(self, value: float) -> Linear:
        """A literal that is a symbol like any other, though its value is known."""
        name = self._fresh("fixed")
        self.discrete.add_binary(name)
        self._fixed[name], self.formulas[name] = value, number(value)
        return self.derive(name, Linear((), value), (value, value))

    def folded(self, literal: Linear) -> Linear:
        is_fixed = all(name in self._fixed for name in literal.names)
        return Linear((), literal.value(self._fixed)) if is_fixed else literal

    def slack(self, weight: float, linear_weight: float = 0.0) -> Linear:
        """It becomes a variable only if a row needs it."""
        name = self._fresh("slack")
        self._slacks[name] = weight, linear_weight, self.source.label
        return Linear.of(name)

    def row(
        self, low: float, value: Linear, high: float, guards: Guards = (), otherwise: Cases = ()
    ) -> None:
        if ZERO in guards or (low, high) == ANYWHERE:
            return
        self.used.update(name for part in (value, *guards) for name in part.names)
        if (simple := self.discrete.simplest(guards)) is None:
            return
        if value.terms:
            row = GuardedRow(low, self.settled(finite(value)), high, simple, otherwise)
            self.draft.rows.setdefault(row, self._source_of(value))
            _check_size("rows", len(self.draft.rows), MAX_ROWS)
        elif not low <= value.offset <= high:
            self.forbid(simple)

    def at_most(self, value: Linear, limit: float, guards: Guards) -> None:
        for piece in self._pieces(value):
            self.row(-math.inf, piece, limit, guards)

    def forbid(self, guards: Guards) -> None:
        """Not all of the guards may be on."""
        if ZERO in guards:
            return
        total = Linear.total(guards)
        if not total.terms and total.offset == len(guards):
            raise InputError("this can never hold")
        self.row(-math.inf, total, len(guards) - 1.0)

    def split(self, value: Linear, gaps: Sequence[Interval], guards: Guards = ()) -> Guards:
        """Keeps a value out of each gap, with a binary that says whether it lies above it."""
        bits: list[Linear] = []
        for low, high in gaps:
            bits.append(above := self.binary())
            self.row(-math.inf, value, low, (*guards, ~above))
            self.row(high, value, math.inf, (*guards, above))
            if len(bits) > 1:
                self.row(-math.inf, above - bits[-2], 0.0)
        return tuple(bits)

    def ladder(self, name: str, levels: tuple[float, ...]) -> None:
        """Confines a variable to its levels."""
        value, gaps = Linear.of(name), list(itertools.pairwise(levels))
        ladder = Ladder(name, levels, self.split(value, gaps))
        self.discrete.add_ladder(ladder)
        self.draft.ladders.append(ladder)
        for bit, (low, high) in zip(ladder.bits, gaps, strict=True):
            self.formulas[bit.names[0]] = Node(">", (as_node(value), number((low + high) / 2)))

    def table(self, ladder: Ladder, values: Iterable[float]) -> Linear:
        """A symbol that has these values at the ladder's levels. It takes no variable."""
        values = tuple(map(float, values))
        self.used.add(ladder.name)
        if len(set(values)) == 1:
            return Linear((), values[0])
        if (key := (ladder.name, values)) not in self.known:
            name, value = self._fresh("table"), finite(ladder.mix(values))
            self.known[key] = self.derive(name, value, (min(values), max(values)))
            self.discrete.add_table(name, ladder, values)
            self.formulas[name] = as_node(value)
        return self.known[key]

    def indicator(self, excess: Linear, strict: bool = False) -> Linear:
        """A literal for excess <= 0, or < 0, shared by every rule that draws the same line."""
        if not excess.terms:
            return ONE if evaluate.compare("<" if strict else "<=", excess.offset, 0) else ZERO
        direction, scale = excess.along()
        if scale < 0:
            return ~self.indicator(-excess, not strict)
        excess = excess * (1 / scale)
        inside, outside = self.discrete.gap(excess, strict)
        if math.isinf(inside) or math.isinf(outside):
            return ZERO if math.isinf(inside) else ONE
        if found := self.discrete.by_level([excess]):
            ladder, (values,) = found
            beyond = tuple(value > (inside + outside) / 2 for value in values)
            guards = ladder.guards(beyond)
            is_bit = len(guards) == 1 and len(guards[0].terms) == 1
            return ~(guards[0] if is_bit else self.table(ladder, beyond))
        lines, line = self._lines[direction], rounded(inside - excess.offset)
        if line not in lines:
            (bit,) = self.split(excess, [(inside, outside)])
            if below := [other for other in lines if other < line]:
                self.row(-math.inf, bit - lines[max(below)], 0.0)
            if above := [other for other in lines if other > line]:
                self.row(-math.inf, lines[min(above)] - bit, 0.0)
            lines[line], middle = bit, number((inside + outside) / 2)
            self.formulas[bit.names[0]] = Node(">=" if strict else ">", (as_node(excess), middle))
        return ~lines[line]

    def first(self, branches: Sequence[tuple[Linear, Linear]]) -> Linear:
        """The value of the first (switch, value) whose switch is on, or else zero."""
        cases: list[tuple[Guards, Linear]] = []
        passed: Guards = ()
        for switch, value in branches:
            cases.append(((*passed, switch), value))
            passed = (*passed, ~switch)
        return self.choose([*cases, (passed, ZERO)])

    def choose(self, cases: Sequence[tuple[Guards, Linear]]) -> Linear:
        """A value that follows whichever case has all its guards on. Exactly one must have."""
        if len({option for _, option in cases}) == 1:
            return cases[0][1]
        if all(len(guards) == 1 and not option.terms for guards, option in cases):
            return Linear.total(guards[0] * option.offset for guards, option in cases)
        simple = [(self.discrete.simplest(guards), option) for guards, option in cases]
        key = tuple((guards, option) for guards, option in simple if guards is not None)
        if len({option for _, option in key}) == 1:
            return key[0][1]
        dynamic = {tuple(option.coefficients(self.states)) for _, option in key}
        if self.assumed is not None and len(dynamic) > 1:
            return self._assumed_case(key, self.assumed)
        if key not in self.known:
            self.known[key] = self._tabulated(key) or self._switched(key)
        return self.known[key]

    def largest(self, parts: Sequence[Linear], convex: bool) -> Linear:
        """Their maximum. Where a larger value never helps, a bound from above serves for it."""
        self.used.update(name for part in parts for name in part.names)
        found = self.discrete.by_level(parts)
        exact = ("largest", tuple(parts))
        if convex and exact not in self.known and not (found and len(found[0].levels) == 2):
            return self._epigraph(parts)
        *others, result = parts
        for part in reversed(others):
            result += self.first([(self.indicator(result - part), part - result)])
        if self.assumed is None:
            self.known[exact] = result
        return result

    def within(self, value: Linear, bounds: Interval) -> bool:
        """Whether the bounds of its variables keep a value within these."""
        return bounds[0] <= self._lowest(value) and -self._lowest(-value) <= bounds[1]

    def magnitude(self, value: Linear, sizes: dict[str, float]) -> float:
        """The most that it can be, by `sizes`, to which it adds those of the symbols made here."""
        for name in set(value.names) - sizes.keys():
            made = next((it for it in reversed(self.draft.symbols) if it.name == name), None)
            if isinstance(made, Variable) and made.cases:
                sizes[name] = max(self.magnitude(option, sizes) for _, option in made.cases)
            else:
                sizes[name] = max(-made.low, made.high) if made else math.inf
        return abs(value.offset) + sum(abs(c) * sizes[name] for name, c in value.terms)

    def settled(self, value: Linear) -> Linear:
        """The value, once each slack and maximum in it has its variable."""
        self.used.update(value.names)
        for name in value.names:
            if name in self._slacks:
                weight, linear_weight, label = self._slacks.pop(name)
                slack = self.declare(Variable(name, label, 0.0))
                self.cost([Product(weight, slack, slack), Product(linear_weight, slack, ONE)])
            elif name in self._pending:
                floors, source = self._pending.pop(name)
                outer, self.source = self.source, source
                floors = tuple(map(self.settled, floors))
                least = max((f.offset for f in floors if not f.terms), default=-math.inf)
                top = self.declare(Variable(name, source.label, least, floors=floors))
                for floor in floors:
                    if floor.terms:
                        self.row(0.0, top - floor, math.inf)
                self.source = outer
        return value

    def _epigraph(self, parts: Sequence[Linear]) -> Linear:
        floors = list(dict.fromkeys(piece for part in parts for piece in self._pieces(part)))
        for floor in list(floors):
            if any(self._lowest(other - floor) >= 0 for other in floors if other != floor):
                floors.remove(floor)
        if len(floors) == 1:
            return floors[0]
        if (key := frozenset(floors)) not in self.known:
            name = self._fresh("max")
            self.known[key], self._pending[name] = Linear.of(name), (tuple(floors), self.source)
        return self.known[key]

    def _pieces(self, value: Linear) -> list[Linear]:
        """A few expressions whose maximum it is, with fewer maxima in them."""
        pieces = [value]
        for name, scale in value.terms:
            floors = self._pending[name][0] if name in self._pending and scale > 0 else ()
            if floors and len(pieces) * len(floors) <= MAX_PIECES:
                pieces = [rest.without([name]) + f * scale for rest in pieces for f in floors]
        return pieces

    def _lowest(self, value: Linear) -> float:
        ends = (c * self._bounds.get(name, ANYWHERE)[c < 0] for name, c in value.terms)
        return value.offset + sum(ends)

    def _assumed_case(self, cases: Cases, assumed: Guards) -> Linear:
        for stated, option in cases:
            guards = tuple(map(self.folded, stated))
            if self.discrete.simplest(assumed + guards) is not None:
                for guard in guards:
                    if self.discrete.simplest((*assumed, ~guard)) is not None:
                        raise UndecidedError(guard)
                return option
        return cases[-1][1]  # the assumptions contradict each other

    def _tabulated(self, cases: Cases) -> Linear | None:
        """The choice as a table, if one ladder decides it all."""
        found = self.discrete.by_level([part for g, option in cases for part in (*g, option)])
        if not found:
            return None
        ladder, columns = found[0], iter(found[1])
        values = [0.0] * len(ladder.levels)
        for guards, _ in cases:
            parts = [next(columns) for _ in range(len(guards) + 1)]
            for level, (*on, option) in enumerate(zip(*parts, strict=True)):
                if all(on):
                    values[level] = option
        base = min(values) if len(set(values)) == 2 else 0.0
        return self.table(ladder, (value - base for value in values)) + base

    def _switched(self, cases: Cases) -> Linear:
        """A new variable. With two values, as for a product of binaries, it is a binary too."""
        sets = [self.discrete.values(self.settled(option)) for _, option in cases]
        values = sorted({value for known in sets for value in known or ()})
        if all(sets) and len(values) == 2:
            symbol, scale, offset = self.binary(), values[1] - values[0], values[0]
        else:
            symbol = self.declare(Variable(self._fresh("value"), self.source.label, cases=cases))
            scale, offset = 1.0, 0.0
        value, formula = symbol * scale + offset, number(0.0)
        for guards, option in cases:
            others = tuple((on, other - option) for on, other in cases if on != guards)
            self.row(0.0, value - option, 0.0, guards, others)
        for guards, option in reversed(cases):
            condition = Node("and", tuple(map(as_node, guards)))
            formula = Node("if", (condition, as_node((option - offset) * (1 / scale)), formula))
        self.formulas[symbol.names[0]] = formula
        return value

    def _fresh(self, kind: str) -> str:
        """A name that says where it came from, and that no formula can spell."""
        step = self.source.label.step
        self._made[step] += 1
        return f"{self.source.place}.{kind}{self._made[step]}" + f"[{step}]" * (step is not None)

    def _source_of(self, value: Linear) -> Source:
        """A row has the unit of the quantities that stand in it without a factor."""
        place, label = self.source
        units = {self.units.get(name, "") for name, c in value.terms if abs(c) == 1} - {""}
        if label.unit or len(units) != 1:
            return self.source
        return Source(place, Label(label.text, label.step, units.pop()))


def finite(value: Linear) -> Linear:
    if not all(abs(c) < NO_BOUND for c in (value.offset, *(c for _, c in value.terms))):
        raise InputError(f"a coefficient is not finite, or not below {NO_BOUND:g} in size")
    return value


def _check_size(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"the problem has too many {what}; the limit is {limit}: shorten the horizon"
        )
