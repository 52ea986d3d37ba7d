"""From an image's labels or grey levels to σ."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ...numerics.errors import InputError, warn
from .formats.stored import Content, Loaded, Values
from .tensors import Tensor, scalar_or_tensor

Phases: TypeAlias = Mapping[Any, Any]
"""σ or its tensor by label. A label is a number, a colour '#rrggbb', a range '0-89' or 'nan'."""

Label: TypeAlias = float | tuple[float, float] | str  # one value, a range's ends, or NAN
NAN = "nan"

_COLOUR = re.compile(r"\s*#([0-9a-fA-F]{6})\s*")
_END = r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf))\s*"
_RANGE = re.compile(f"{_END}[-–]{_END}")
_MOST_LISTED = 12


@dataclass(frozen=True)
class PhaseTable:
    """σ by numeric label, and whether the user named any label as a colour."""

    sigma: dict[Label, complex | Tensor]
    names_colours: bool

    @property
    def scalars(self) -> dict[Label, complex] | None:
        """σ by label, or None if any is a tensor."""
        found = {k: value for k, value in self.sigma.items() if not isinstance(value, dict | tuple)}
        return found if len(found) == len(self.sigma) else None


def parse_phases(text: str) -> dict[Label, complex | Tensor]:
    """Read the command line's form of `phases`.

    >>> parse_phases("0=-0.01,255=1")
    {0: -0.01, 255: 1.0}
    """
    return check_phases(text).sigma


def number_labels(labels: Any, keys: list[Any]) -> Values:
    """For each cell of an array of labels, the place in `keys` of the one that it falls under."""
    values = np.asarray(labels)
    if values.dtype.kind not in "biuf" or values.ndim not in (2, 3) or not values.size:
        raise InputError(
            "labels must be an array of real numbers with axes [y, x] or [z, y, x]. Read a file "
            "with read_scan(path).values."
        )
    try:
        table = check_phases({key: number for number, key in enumerate(keys)}).scalars or {}
        image = Loaded(values.astype(np.uint8) if values.dtype.kind == "b" else values)
        numbers = apply_phases(image, table, two_level=values.dtype.kind == "b")[0]
    except InputError as error:
        raise InputError(f"materials names labels as phases does, and {error}") from None
    return numbers.astype(np.int32)


def _pairs(text: str) -> list[tuple[Any, Any]]:
    pairs = [item.split("=") for item in text.replace("−", "-").strip(", ").split(",")]
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(
                f"phases: {'='.join(pair)!r} is not LABEL=VALUE. Write them like 0=-0.01,255=1, "
                "with decimal points."
            )
    return [(label, value) for label, value in pairs]


def check_phases(phases: Phases | str) -> PhaseTable:
    """Turn `phases` as a user gives it into σ by numeric label."""
    if isinstance(phases, str):
        return _table(_pairs(phases))
    if not isinstance(phases, Mapping):
        raise InputError(f"phases must map labels to σ, like {{0: -0.01, 255: 1}}, not {phases!r}.")
    return _table(list(phases.items()))


def split_at(image: Loaded, threshold: float, *, keep_nan: bool = False) -> Loaded:
    """Label values below the threshold 0 and the others 1."""
    if image.content in ("colour", "palette"):
        raise InputError("it is in colour, and a threshold needs grey levels. Save it as grey.")
    _check_real(image, "a threshold")
    values = image.values
    holes = np.isnan(values)
    if holes.any() and not keep_nan:
        raise InputError(
            f"it holds NaN at {image.first(holes)}, which is on neither side of the threshold. "
            "Give it a phase: nan=σ."
        )
    if image.origin is None:
        check_split([values], threshold)
    upper = values >= threshold
    split = np.where(holes, np.float32("nan"), upper) if holes.any() else upper
    return Loaded(split, origin=image.origin)


def check_split(chunks: Iterable[Values], threshold: float) -> None:
    """Warn if all values lie on one side of a threshold. No more chunks are taken than needed."""
    ends: list[Any] = []
    for values in chunks:
        ends += np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        ends = [np.fmin.reduce(ends), np.fmax.reduce(ends)]
        if ends[0] < threshold <= ends[1]:
            return
    span = f"the values run from {ends[0]} to {ends[1]}"
    warn([f"The threshold {threshold:g} leaves one phase: {span}."])


def apply_phases(
    image: Loaded, phases: dict[Label, complex], *, two_level: bool
) -> tuple[Values, dict[str, float]]:
    """Replace each label by its σ, and give each phase's fraction of the cells.

    In a two-level image, 255 may stand for label 1. If NaN is the only phase, the rest is σ.
    """
    if phases.keys() == {NAN}:
        check_holds_sigma(image)
        holes = np.isnan(image.values)
        fraction = float(holes.mean())
        wide = image.values.astype(np.result_type(image.values.dtype, np.float64))
        filled = np.where(holes, phases[NAN], wide)
        return filled, {NAN: fraction, "others": 1 - fraction}
    _check_real(image, "phases")
    labels, counts = _counted(image.values)
    owners = np.full(len(labels), -1)
    for number, label in enumerate(phases):
        owners[covers(labels, label)] = number
    for number, label in enumerate(phases if two_level else ()):
        if covers(np.array(255), label):
            owners[(labels == 1) & (owners < 0)] = number
    if len(unmapped := labels[owners < 0]):
        names = ", ".join(
            label_name(label, image.content) for label in unmapped[:_MOST_LISTED].tolist()
        )
        more = " and more" if len(unmapped) > _MOST_LISTED else ""
        if image.origin is not None:
            more += f", as at {image.first(owners[np.searchsorted(labels, image.values)] < 0)}"
        raise InputError(f"the phases give no σ for label {names}{more}. {_advice(image)}")
    fractions = np.bincount(owners, counts, len(phases)) / image.values.size
    table = np.array(list(phases.values()))[owners]
    titles = (label_name(label, image.content) for label in phases)
    if _is_narrow(image.values):
        by_label = np.zeros(int(labels[-1]) + 1, table.dtype)
        by_label[labels] = table
        sigma = by_label[image.values]
    else:
        sigma = table[np.searchsorted(labels, image.values)]
    return sigma, dict(zip(titles, fractions.tolist(), strict=True))


def _is_narrow(values: Values) -> bool:
    """Whether labels can index a table, which is far quicker than sorting them."""
    return values.dtype.kind == "u" and values.itemsize <= 2


def _counted(values: Values) -> tuple[Values, Values]:
    """The labels in rising order, and the number of cells of each."""
    if not _is_narrow(values):
        return np.unique(values, return_counts=True)
    counts = np.bincount(values.ravel())
    labels = np.flatnonzero(counts)
    return labels, counts[labels]


def _check_real(image: Loaded, option: str) -> None:
    if image.values.dtype.kind == "c":
        raise InputError(f"it holds complex values, which are no labels. Read it without {option}.")


def covers(labels: Values, label: Label) -> Values:
    """Which labels a phase covers. Floats compare in their own precision, so 0.1 names one."""
    if isinstance(label, str):
        return np.asarray(np.isnan(labels))
    with np.errstate(over="ignore"):
        low, high = np.array(_ends(label), labels.dtype if labels.dtype.kind == "f" else float)
    return np.asarray((low <= labels) & (labels <= high))


def _ends(label: float | tuple[float, float]) -> tuple[float, float]:
    return label if isinstance(label, tuple) else (label, label)


def check_holds_sigma(image: Loaded) -> None:
    """Refuse to take labels for σ, and warn if a deeper image's grey levels are taken for it."""
    if image.stored and not image.rescaled:
        if image.stored.values.dtype == np.uint8:
            raise InputError(f"it holds labels, not σ. {_advice(image)}")
        return
    dtype = image.values.dtype
    if image.content in ("colour", "palette") or dtype in (np.bool_, np.uint8):
        raise InputError(f"it holds labels, not σ. {_advice(image)}")
    if image.content == "grey" and dtype.kind == "u":
        span = f", {image.values.min()} to {image.values.max()}," * (image.origin is None)
        message = (
            f"The image's grey levels{span} are taken "
            "as σ. If they are labels, map them with --phases (in Python, phases=)."
        )
        warn([message])


def _table(pairs: list[tuple[Any, Any]]) -> PhaseTable:
    table: dict[Label, complex | Tensor] = {}
    for name, value in pairs:
        label = _label(name)
        if label in table:
            raise InputError(f"phases: label {name} is given twice.")
        table[label] = scalar_or_tensor(value, f"phases: the value of label {name}")
    ordered = sorted((label for label in table if not isinstance(label, str)), key=_ends)
    for lower, upper in pairwise(ordered):
        if _ends(upper)[0] <= _ends(lower)[1]:
            raise InputError(
                f"phases: {label_name(lower)} and {label_name(upper)} overlap. A range includes "
                "both its ends, so write them like 0-89 and 90-255."
            )
    in_hexadecimal = any(_COLOUR.fullmatch(str(name)) for name, _ in pairs)
    over_16_bits = any(isinstance(label, int) and label > 0xFFFF for label in table)
    return PhaseTable(table, in_hexadecimal or over_16_bits)


def _label(name: Any) -> Label:
    text = str(name).replace("−", "-")
    if text.strip().lower() == NAN:
        return NAN
    if colour := _COLOUR.fullmatch(text):
        return int(colour[1], 16)
    if ends := _RANGE.fullmatch(text):
        low, high = float(ends[1]), float(ends[2])
        if low > high:
            raise InputError(f"phases: the range {name} is empty. Write its lower end first.")
        return low, high
    try:
        label = finite_number(name, "phases: a label")
    except InputError as error:
        raise InputError(f"{error} It may also be a range like 0-89, #rrggbb or nan.") from None
    return int(label) if label.is_integer() else label


def finite_number(value: Any, what: str) -> float:
    """Convert a number or its text, naming `what` it is for if that fails."""
    try:
        number = math.nan if np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite real number, not {value!r}.")
    return number


def _advice(image: Loaded) -> str:
    """List the labels with their fractions, and show how to map them."""
    labels, counts = np.unique(image.values, return_counts=True)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_MOST_LISTED])
    names = [label_name(label, image.content) for label in labels[commonest].tolist()]
    if image.origin is not None:  # the rest of the medium is not known
        return (
            f"Among its labels are {', '.join(names)}. Give each its σ with --phases, or give "
            "ranges, as in 0-89=σ,90-255=σ (in Python, phases=)."
        )
    fractions = counts[commonest] / image.values.size
    listing = ", ".join(
        f"{name} ({_percent(fraction)})" for name, fraction in zip(names, fractions, strict=True)
    )
    if len(labels) <= _MOST_LISTED:
        example = ",".join(f"{name}=σ" for name in names)
        return (
            f"Its labels are {listing}. Give each its σ: --phases {example} (in Python, phases=)."
        )
    return (
        f"It has {len(labels)} labels, most often {listing}. Give each its σ with --phases, or "
        "give ranges, as in 0-89=σ,90-255=σ, or split a grey image in two: --threshold LEVEL "
        "--phases 0=σ,1=σ (in Python, threshold= and phases=)."
    )


def label_name(label: Label, content: Content = "numbers") -> str:
    if isinstance(label, str):
        return label
    if isinstance(label, tuple):
        return "-".join(map(label_name, label))
    if content == "colour":
        return f"#{int(label):06x}"
    return str(int(label)) if float(label).is_integer() else str(label)


def _percent(fraction: float) -> str:
    return f"{fraction:.1%}" if fraction >= 0.001 else "under 0.1%"
