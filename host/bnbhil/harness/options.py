"""The keywords that `Bench`, the functions and the `hil` fixture share, each declared once."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args, get_type_hints

from numpy.typing import ArrayLike

from bnbhil.model import Model, OdePlant
from bnbhil.problem import MIQP, Array, Limits
from bnbhil.problem.loaded import LoadedProblem
from bnbhil.record import Budgets
from bnbhil.text.suggest import did_you_mean

PathLike = str | os.PathLike[str]
ModelLike = Model | PathLike
PlantLike = OdePlant | Callable[[float, Array, Array], ArrayLike] | PathLike
ProblemLike = MIQP | LoadedProblem | Mapping[str, Any] | PathLike
Ranges = Mapping[str, float | tuple[float, float]]
Progress = Callable[[int, int], None]

_P = ParamSpec("_P")
_R = TypeVar("_R")


class SolverOptions(TypedDict, total=False):
    search: str
    limits: Limits


class DeadlineOptions(TypedDict, total=False):
    deadline_ms: float | None


class CrewOptions(TypedDict, total=False):
    workers: int | None
    scheduler: str | None
    resume: bool


class SolveOptions(SolverOptions, DeadlineOptions, total=False):
    regularize: float | None


class RecordOptions(SolverOptions, total=False):
    box: Ranges | None
    seed: int | None
    budgets: Budgets | None
    output: PathLike | None
    progress: Progress | None


class CampaignOptions(RecordOptions, DeadlineOptions, CrewOptions, total=False):
    quality_ms: Sequence[float]


class RunOptions(CampaignOptions, total=False):
    steps: int | None
    scenario: Mapping[str, Any] | None
    plant: PlantLike | None
    episodes: int | None


class SweepOptions(CampaignOptions, total=False):
    states: ArrayLike | PathLike | None
    random: int | None
    edges: bool
    where: str | Sequence[str] | None
    decimal: str | None
    encoding: str | None


class WorstOptions(RecordOptions, DeadlineOptions, total=False):
    effort: float
    samples: int | None
    where: str | Sequence[str] | None


class CertifyOptions(RecordOptions, CrewOptions, total=False):
    effort: float


# Any other keyword is None unless it is given.
DEFAULTS: dict[str, object] = {
    "search": "fast",
    "limits": Limits(),
    "quality_ms": (),
    "resume": False,
    "edges": False,
}
OWN_DEFAULTS: dict[type, dict[str, object]] = {
    WorstOptions: {"effort": 2.0},
    CertifyOptions: {"effort": 3.0},
}


def spelled_out(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Makes `**options: Unpack[...]` act as if each keyword were written in the signature.

    They get their defaults, `help` lists them, and any other keyword is a TypeError.
    """
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    (typed_dict,) = get_args(options.annotation)
    declared = get_type_hints(typed_dict)
    defaults = {name: DEFAULTS.get(name) for name in declared} | OWN_DEFAULTS.get(typed_dict, {})
    named += [
        inspect.Parameter(name, options.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        for name, kind in declared.items()
    ]
    known = [parameter.name for parameter in named]

    @wraps(function)
    def call(*arguments: Any, **given: Any) -> _R:
        __tracebackhide__ = True
        for name in given:
            if name not in known:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument '{name}'"
                    + did_you_mean(name, known)
                )
        filled: Any = defaults | given
        return function(*arguments, **filled)

    vars(call)["__signature__"] = signature.replace(parameters=named)
    return call
