"""What a medium and its element spectra say about the answers to come."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from ...numerics.arrays import Index
from ...numerics.errors import SolveError
from ...numerics.grids.sector import Sector
from ...numerics.media.findings import Places, Survey
from ...numerics.media.interfaces import mirror_axis, survey
from ...numerics.tensors import is_cut

if TYPE_CHECKING:
    from ...numerics.fem.problem import Problem

_POOR_EIGENVALUE = 0.01  # a uniform element leaves out 0.82
_MANY_TIES = 0.1  # of the elements


@dataclass(frozen=True)
class Diagnosis:
    survey: Survey
    elements: int
    tied: int  # elements whose last kept eigenvalue equals the first one left out
    singular: int  # elements whose interior could not be condensed
    left_out: float  # the smallest eigenvalue left out on any element
    left_out_at: Index

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Diagnosis":
        converted = {
            "survey": Survey.from_dict(values["survey"]),
            "left_out_at": tuple(values["left_out_at"]),
        }
        return cls(**{**values, **converted})

    def basis_lines(self) -> list[str]:
        lines = [
            f"smallest eigenvalue left out {self.left_out:.3g}, "
            f"on element {list(self.left_out_at)}",
            f"tied eigenvalues on {self.tied:,} of {self.elements:,} elements",
        ]
        if self.singular:
            lines.append(f"singular interiors on {self.singular:,} elements")
        return lines

    def basis_warnings(self) -> list[str]:
        """Reasons to distrust a plain solution. A solve to tol makes up for both."""
        messages = []
        if self.left_out < _POOR_EIGENVALUE:
            messages.append(
                f"Element {list(self.left_out_at)} leaves out the eigenvalue {self.left_out:.2g}: "
                "it holds more separate islands than modes, so plain solutions may be poor there. "
                "Use more modes or smaller elements, or solve with tol."
            )
        if self.tied >= _MANY_TIES * self.elements:
            messages.append(
                f"On {self.tied:,} of {self.elements:,} elements the last kept eigenvalue is tied "
                "with the next, so a fixed rule chose between equal modes. Use one mode more or "
                "fewer, or solve with tol."
            )
        return messages


def survey_of(problem: "Problem") -> Survey:
    """The survey of a problem's medium. Cut cells stand for smooth surfaces, without corners."""
    found = survey(problem.scalar)
    if is_cut(problem.sigma):
        from ...numerics.fem.jumps import jump_blocks  # with Numba, which `info` need not load

        shapes = (name for name, value in vars(found).items() if isinstance(value, Places))
        none: dict[str, Any] = dict.fromkeys(shapes, Places())
        phases = Sector.of([jump_blocks(problem.sigma)])
        return replace(found, contrast=phases.contrast, **none)
    if problem.is_tensor:
        return replace(found, contrast=problem.sector.contrast)
    return found


def check_not_antisymmetric(problem: "Problem") -> None:
    """Refuse at once the one kind of singular problem that can be read off the medium."""
    grid = problem.grid
    is_plain = problem.ignores_constants and not problem.is_tensor
    if not is_plain or (axis := mirror_axis(problem.sigma)) is None:
        return
    if grid.is_natural(axis, 0) == grid.is_natural(axis, 1):
        raise SolveError(
            "The problem is singular: σ is exactly minus its mirror image in "
            f"{grid.axis_name(axis)}, so there is no unique solution. Change one of the values so "
            "that |σ⁻|/σ⁺ is not 1."
        )


def singular_message(survey: Survey) -> str:
    cause = survey.likely_cause() or "The positive and negative parts of the medium cancel."
    return (
        f"The problem is singular, or too near it for double precision. {cause} Change the "
        "negative values a little, or lower the contrast."
    )
