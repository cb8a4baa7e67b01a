"""The dynamics of a model: affine in each mode, and sampled with a zero-order hold."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bnbhil.errors import InputError
from bnbhil.model import schema
from bnbhil.model.encode.builder import Builder, UndecidedError
from bnbhil.model.encode.rules import Encoder
from bnbhil.model.formula.linear import ONE, ZERO, Guards, Linear
from bnbhil.model.formula.syntax import Node
from bnbhil.problem import Array

MAX_MODES = 64
SLOW = 50  # steps, that a state takes at least to cross its range


@dataclass(frozen=True)
class AffineMode:
    """One mode. A model without modes has one, which holds everywhere."""

    place: str
    when: list[tuple[str, Node]]
    continuous: bool
    states: list[str]  # their symbols
    law: dict[str, Linear]  # each state's derivative, or its next value
    guards: Guards = ()  # the branches that its switched terms take, if these make modes

    @property
    def matrix(self) -> Array:
        return np.array([value.coefficients(self.states) for value in self.law.values()])

    def flow(self, duration: float) -> Array:
        """The states after this long, by the states and by what is held in their derivatives."""
        flow = _flow(tuple(map(tuple, self.matrix.tolist())), duration)
        if not np.isfinite(flow).all():
            raise InputError(f"{self.place}: the states overflow within dt = {duration:g}")
        return flow

    def after(self, duration: float) -> dict[str, Linear]:
        """The states after this long, with everything else held."""
        if not self.continuous:
            return self.law
        held = [value.without(self.states) for value in self.law.values()]
        parts, flow = [*map(Linear.of, self.states), *held], self.flow(duration)
        return {state: Linear.mix(flow[i], parts) for i, state in enumerate(self.law)}


def read_modes(encoder: Encoder, split: bool | None = None) -> list[list[AffineMode]]:
    """Each declared mode, as one or as split by its switched terms in the states."""
    dynamics = encoder.spec.dynamics
    if dynamics.switched and dynamics.time != "continuous":
        raise InputError('dynamics.switched: it needs time = "continuous"')
    read = _split if (dynamics.switched == "modes" if split is None else split) else _whole
    if not dynamics.modes:
        return [read(encoder, "dynamics", dynamics, [])]
    places = [f"dynamics.modes[{index}]" for index in range(len(dynamics.modes))]
    return [
        read(encoder, place, mode, encoder.system.placed(f"{place}.when", mode.when))
        for place, mode in zip(places, dynamics.modes, strict=True)
    ]


def encode_step(encoder: Encoder) -> dict[str, Linear]:
    """The next states. One that differs between modes becomes a variable of its own."""
    declared, builder = read_modes(encoder), encoder.builder
    with encoder.at("dynamics.modes", "exactly one mode holds"):
        switches = _one_of(len(declared), builder)
    steps = []
    for modes, switch in zip(declared, switches, strict=True):
        for place, rule in modes[0].when:
            with encoder.at(place, rule.text):
                encoder.require(rule, (switch,))
        on = () if switch == ONE else (switch,)
        steps += [(on + mode.guards, mode.after(encoder.spec.dt)) for mode in modes]
    following = {}
    for name, state in encoder.spec.states.items():
        with encoder.at("dynamics.modes", f"{name} follows its mode", state.unit):
            kept = _kept_part(encoder, name, [step[name] for _, step in steps])
            changes = [(guards, step[name] - kept) for guards, step in steps]
            following[name] = kept + builder.choose(changes)
    return following


def _kept_part(encoder: Encoder, name: str, options: list[Linear]) -> Linear:
    """The state itself if a step barely moves it, since a variable as large would lose the digits
    of that move. Otherwise nothing, which keeps the rows short."""
    if len(set(options)) < 2:
        return ZERO
    sizes = {
        symbol: max(map(abs, getattr(quantity, "box", quantity.bounds)))
        for other, quantity in encoder.system.quantities.items()
        for symbol in encoder.symbol(other).names
    }
    state, (low, high) = encoder.symbol(name), encoder.spec.states[name].box
    moves = (encoder.builder.magnitude(option - state, sizes) for option in options)
    return state if SLOW * max(moves) < high - low else ZERO


def _one_of(count: int, builder: Builder) -> list[Linear]:
    if count == 1:
        return [ONE]
    if count == 2:
        first = builder.binary()
        return [first, ~first]
    switches = [builder.binary() for _ in range(count)]
    builder.row(1.0, Linear.total(switches), 1.0)
    return switches


def _whole(
    encoder: Encoder, place: str, law: schema.Law, when: list[tuple[str, Node]]
) -> list[AffineMode]:
    system, spec = encoder.system, encoder.spec
    continuous = spec.dynamics.time == "continuous"
    equations = system.equations(place, law, spec.dynamics)
    if len(equations) < len(spec.states):
        equations = system.equations("dynamics", spec.dynamics, spec.dynamics) | equations
    values = {}
    for name, state in spec.states.items():
        if name not in equations:
            raise InputError(f"{place}: there is no equation for state {name!r}")
        key, node = equations[name]
        with encoder.at(key, node.text):
            if state.binary and continuous:
                raise InputError('a binary state needs time = "discrete"')
            values[name] = encoder.literal(node) if state.binary else encoder.linear(node)
    return [AffineMode(place, when, continuous, _symbols(encoder), values)]


def _split(
    encoder: Encoder, place: str, law: schema.Law, when: list[tuple[str, Node]]
) -> list[AffineMode]:
    """Reads the equations again for each way in which their conditions can fall."""
    builder, modes = encoder.builder, []
    builder.states = _symbols(encoder)
    paths: list[Guards] = [()]
    try:
        while paths:
            builder.assumed = path = paths.pop()
            try:
                modes.append(replace(_whole(encoder, place, law, when)[0], guards=path))
            except UndecidedError as fork:
                paths += [(*path, ~fork.guard), (*path, fork.guard)]
            if len(modes) + len(paths) > MAX_MODES:
                raise InputError(
                    f"dynamics.switched: the switched terms make over {MAX_MODES} modes: "
                    'use "held" with a shorter dt'
                )
    finally:
        builder.assumed, builder.states = None, []
    return modes


def _symbols(encoder: Encoder) -> list[str]:
    return [encoder.symbol(name).names[0] for name in encoder.spec.states]


@lru_cache(maxsize=2 * MAX_MODES)
def _flow(matrix: tuple[tuple[float, ...], ...], duration: float) -> Array:
    from scipy.linalg import expm

    n = len(matrix)
    generator = np.zeros((2 * n, 2 * n))
    generator[:n] = np.hstack([matrix, np.eye(n)])
    with np.errstate(all="ignore"):
        flow = expm(generator * duration)
    if np.isfinite(flow).all():
        flow[~_reachable(generator)] = 0.0  # rounding must not fill in the structural zeros
    return np.asarray(flow[:n])


def _reachable(matrix: np.ndarray) -> np.ndarray:
    reach = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = reach @ reach
    return reach
