"""The experiments of Chung, Ciarlet, Jin and Ye, as studies."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...numerics.arrays import Bools
from ...numerics.errors import InputError
from ...numerics.media.models import MODELS, gaussians, two_phases
from ..inputs.loads import make_loads
from ..inputs.parameters import make_scheme
from ..inputs.problem import plain_problem
from .cases import Case, Label
from .comparison import Comparison
from .configurations import BASELINE, Lists, combinations
from .decay import Decay
from .runner import StudyPlan
from .study import Study

ModelArguments = Mapping[str, Any]  # arguments of a model

_OVER_LAYERS = Lists(coarse=(10, 20, 40, 80), layers=(BASELINE, 1, 2, 3, 4), modes=(3,))
_OVER_MODES = Lists(coarse=(10, 20, 40, 80), layers=(3,), modes=(1, 2, 3, 4))
_DECAY = Lists(coarse=(10,), layers=(1, 2, 3, 4, 5, 6, 7), modes=(3,))
_DECAY_LIMIT = 8  # layers
_OWN_FIELD = (
    "The inclusions are signcem's own seeded field, so the figures will differ from the paper's. "
    "To reproduce those, give the authors' field as a mask."
)


@dataclass(frozen=True)
class _Experiment:
    title: str
    model: str
    lists: Lists
    cases: list[ModelArguments]


def _periodic(negative: float, *periods: int) -> list[ModelArguments]:
    return [{"periods": count, "positive": 1.0, "negative": negative} for count in periods]


_EXPERIMENTS = {
    "square": _Experiment("Periodic squares", "square", _OVER_LAYERS, _periodic(-0.1, 10, 20)),
    "cross": _Experiment("Periodic crosses", "cross", _OVER_LAYERS, _periodic(-1000.0, 10, 20)),
    "flat": _Experiment(
        "A flat interface",
        "flat",
        _OVER_LAYERS,
        [
            {"positive": 1.01, "negative": -1.0, "gamma": 0.5},
            {"positive": 1.0, "negative": -1.01, "gamma": 0.5},
            {"positive": 1.0, "negative": -1.01, "gamma": 0.49},
        ],
    ),
    "random": _Experiment(
        "Random inclusions",
        "random",
        _OVER_MODES,
        [{"positive": 1.0, "negative": -0.001}, {"positive": 1.0, "negative": -1000.0}],
    ),
    "decay": _Experiment("Decay of the basis functions", "square", _DECAY, _periodic(-0.1, 10)),
}
NAMES = (*_EXPERIMENTS, "all")


@dataclass(frozen=True)
class Request:
    """What a user changes about the paper's experiments."""

    lists: Lists
    settings: ModelArguments  # each replaces the paper's value in every case
    mask: Bools | None = None  # the inclusions of `random`
    tile: int | None = None


def paper_studies(name: str, request: Request) -> list[Study]:
    """Plan the study of this name, or all five. Raises `InputError` for what none of them takes."""
    if name not in NAMES:
        raise InputError(f"There is no study {name!r}. The studies are {', '.join(NAMES)}.")
    names = list(_EXPERIMENTS) if name == "all" else [name]
    if request.mask is not None and "random" not in names:
        raise InputError(
            f"The study {name} has its own medium: only random and all take a mask. For another "
            "medium use a sweep."
        )
    for option in request.settings:
        if not any(option in _options(each, request) for each in names):
            masked = " on a mask" if request.mask is not None else ""
            raise InputError(f"{option} does not apply to the study {name}{masked}.")
    if name == "all":  # the lists of coarse grids and modes are meant for the tables
        layers = Lists(layers=tuple(m for m in request.lists.layers if m != BASELINE))
        tables = [_comparison(each, request) for each in names if each != "decay"]
        return [*tables, _decay(replace(request, lists=layers))]
    return [_decay(request) if name == "decay" else _comparison(name, request)]


def _comparison(name: str, request: Request) -> Comparison:
    experiment, cases = _EXPERIMENTS[name], _cases(name, request)
    lists = request.lists.over(experiment.lists)
    plan = StudyPlan({case: combinations(case.problem, lists, request.tile) for case in cases})
    introduction = _introduction(name, cases[0], masked=request.mask is not None)
    return Comparison(name, experiment.title, introduction, plan, with_eigenvalues=name == "random")


def _decay(request: Request) -> Decay:
    lists, (case,) = request.lists.over(_DECAY), _cases("decay", request)
    if len(lists.coarse) > 1 or len(lists.modes) > 1 or BASELINE in lists.layers:
        raise InputError("decay takes one coarse grid, one number of modes, and layers from 1 up.")
    most = max(_DECAY_LIMIT, max(lists.layers) + 1)
    scheme = make_scheme(case.problem.grid, lists.coarse[0], most, lists.modes[0])
    return Decay(_EXPERIMENTS["decay"].title, case, scheme, lists.layers)


def _options(name: str, request: Request) -> set[str]:
    """The settings that a study takes."""
    if name == "random" and request.mask is not None:
        return {"positive", "negative"}
    return inspect.signature(MODELS[_EXPERIMENTS[name].model]).parameters.keys() - {"dim"}


def _cases(name: str, request: Request) -> list[Case]:
    """The paper's cases with the request's settings, less any that then repeat another."""
    experiment, known = _EXPERIMENTS[name], _options(name, request)
    given = {option: value for option, value in request.settings.items() if option in known}
    merged = [{**settings, **given} for settings in experiment.cases]
    distinct = [settings for k, settings in enumerate(merged) if settings not in merged[:k]]
    mask = request.mask if name == "random" else None
    return [_case(experiment.model, settings, mask) for settings in distinct]


def _case(model: str, settings: ModelArguments, mask: Bools | None) -> Case:
    exact = None
    if mask is None:
        made = MODELS[model](**settings)
        problem, source = plain_problem(made.sigma), made.source
        if made.exact is not None:
            y, x = np.ix_(*(np.linspace(0, 1, n) for n in problem.grid.nodes.shape))
            exact = made.exact(x, y)
    else:
        problem = plain_problem(two_phases(mask, **settings))
        source = gaussians(problem.grid.extent)
    label = Label.of(model, np.asarray(problem.sigma), settings)
    return Case(label, problem, make_loads(problem, [source], None), exact)


def _introduction(name: str, case: Case, *, masked: bool) -> str:
    reference = "the exact solution" if case.exact is not None else "the direct solution"
    text = (
        "An experiment of Chung, Ciarlet, Jin and Ye, on "
        f"{' × '.join(map(str, case.problem.grid.shape))} cells. The reference is {reference} at "
        "the nodes of that grid."
    )
    if name != "random":
        return text
    return f"{text} {'The inclusions are those of the given mask.' if masked else _OWN_FIELD}"
