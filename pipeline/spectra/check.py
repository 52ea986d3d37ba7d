"""How far the grid is from the medium: a spectrum beside others, and the warnings that follow.

A staircase is compared with finite volumes. Those stand on the same steps, and a metal resonates
at each of them, so there it is also compared with smooth surfaces. Cut cells are compared with a
grid twice as coarse. Im ε* is judged by itself, since a large real part would hide it.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Bools, Floats, Values
from ..effective.check import DISAGREEMENT, MODERATE_CONTRAST

CHECK_TOL = 3e-3  # a bound, which is some tens of times the true error
VOLUMES, SMOOTH, COARSER = "finite volumes", "smooth surfaces", "a grid twice as coarse"
_USELESS = 0.05
_NAN = complex(np.nan, np.nan)


@dataclass(frozen=True)
class Check:
    """Another calculation of a spectrum.

    Attributes:
        values: Its values, which are nan where it does not converge.
        gaps: How far it differs in ε* and in Im ε*, relative to the larger of the two, (2, n).
            What the errors of the two calculations could explain is left out.
    """

    values: Values
    gaps: Floats

    @classmethod
    def of(cls, ours: tuple[Values, Floats], theirs: tuple[Values, Floats], tol: float) -> "Check":
        """Compare two sets of tensors, each with its relative errors."""
        (values, errors), (others, their_errors) = ours, theirs
        others = np.where((their_errors <= max(tol, _USELESS))[:, None, None], others, _NAN)
        with np.errstate(invalid="ignore"):
            slack = np.minimum(errors, _USELESS) * _norms(values) + their_errors * _norms(others)
        gaps = []
        for a, b in ((values, others), (values.imag, others.imag)):
            sizes = np.maximum(_norms(a), _norms(b))
            gaps.append(np.maximum(_norms(a - b) - slack, 0) / np.where(sizes == 0, 1, sizes))
        return cls(others, np.array(gaps))

    def only(self, where: Bools) -> "Check":
        """This check, with no say at the other wavelengths."""
        return Check(self.values, np.where(where, self.gaps, np.nan))

    @property
    def differs(self) -> Bools:
        return np.asarray((self.gaps > DISAGREEMENT).any(axis=0))

    @property
    def is_missing(self) -> Bools:
        return np.asarray(np.isnan(self.values).reshape(len(self.values), -1).any(axis=1))


def steps_resonate(sigma: Values) -> Bools:
    """The wavelengths at which two phases' Re ε differ in sign, at a moderate contrast."""
    first, second = sigma[:, :, None], sigma[:, None, :]
    sizes = np.abs(first), np.abs(second)
    is_moderate = np.maximum(*sizes) <= MODERATE_CONTRAST * np.minimum(*sizes)
    return np.asarray(((first.real * second.real < 0) & is_moderate).any(axis=(1, 2)))


def disagreements(wavelengths: Floats, checks: dict[str, Check], metal: Bools) -> list[str]:
    """The warnings of these checks, by their names. `metal` is from `steps_resonate`."""
    over = f"by over {DISAGREEMENT:.0%} there, in ε* or in Im ε*"
    if check := checks.get(COARSER):
        return said(
            wavelengths,
            check.differs,
            f"The grid does not resolve this medium {{}}: one twice as coarse differs {over}. Use "
            "a finer scan, or less coarsening.",
        ) + said(wavelengths, check.is_missing, _no_check("the coarser grid's values"))
    check, stepped = checks[VOLUMES], np.zeros(len(wavelengths), bool)
    if SMOOTH in checks:
        stepped = checks[SMOOTH].differs | (check.differs & metal)
    unresolved = f"The pixels do not resolve this medium {{}}: finite volumes differ {over}. "
    return [
        *said(
            wavelengths,
            stepped,
            "The pixels do not resolve this metal {}: their staircase has resonances of its own, "
            f"and smooth surfaces or finite volumes differ {over}. Unless its shapes really have "
            "steps, use --smooth (in Python, smooth=True).",
        ),
        *said(wavelengths, check.differs & metal & ~stepped, unresolved + "Use a finer scan."),
        *said(
            wavelengths,
            check.differs & ~metal & ~stepped,
            unresolved + "Use subdivide, or a finer scan.",
        ),
        *said(wavelengths, check.is_missing, _no_check("the finite volumes")),
    ]


def said(wavelengths: Floats, where: Bools, sentence: str) -> list[str]:
    """The sentence with these wavelengths in its braces, if there are any."""
    if not (found := wavelengths[where]).size:
        return []
    if found.size == 1:
        return [sentence.format(f"at {found[0]:g} nm")]
    span = f"from {found.min():g} to {found.max():g} nm"
    return [sentence.format(f"at {found.size:,} of {where.size:,} wavelengths, {span}")]


def _no_check(subject: str) -> str:
    return f"There is no check {{}}, where {subject} do not converge. They are given as nan."


def _norms(tensors: Values) -> Floats:
    return np.asarray(np.linalg.norm(tensors, axis=(1, 2)))
