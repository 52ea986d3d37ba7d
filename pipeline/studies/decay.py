"""How fast an element's basis functions converge as its patch grows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.box import Box
from ...numerics.elements.modes import element_spectra
from ...numerics.elements.region import Region
from ...numerics.elements.scheme import Scheme
from ...numerics.errors import InputError
from ...numerics.fem.errors import errors_against
from ...numerics.fem.problem import Problem
from ...numerics.patches.bordered import BorderedSystem
from ..clusters.execution import Execution
from ..plots.fields import save_figure
from . import figures, reports
from .cases import Case, key_of
from .folder import Folder
from .reports import Record, cells_of, csv_text, markdown
from .study import REPORT, Findings

ELEMENT = (2, 1)  # the paper's: row 2, column 1

_TABLE, _MODES, _BASIS, _DECAY = "decay.csv", "modes.png", "basis.png", "decay.png"
_SINGULAR = "The problem on a patch is singular. Change the negative value a little."


@dataclass(frozen=True, eq=False)
class Decay:
    """The study of one element's basis functions for each of `layers`, against a larger m.

    The larger m is the scheme's. It takes one patch solve for each m and no basis, so it
    runs in this process.
    """

    title: str
    case: Case
    scheme: Scheme
    layers: tuple[int, ...]
    name: str = "decay"

    def __post_init__(self) -> None:
        if min(self.scheme.coarse) <= max(ELEMENT):
            raise InputError(f"decay shows element {list(ELEMENT)}, so coarse must be at least 3.")

    @property
    def files(self) -> list[str]:
        return [REPORT, _TABLE, _MODES, _BASIS, _DECAY]

    def check_fits(self, folder: Folder, execution: Execution) -> None:
        """Refuse nothing, as this study builds no basis."""

    def run(self, folder: Folder, execution: Execution) -> Findings:
        execution.log.tell(f"decay on {self.case.label}")
        most = self.scheme.layers
        limit = folder.remembered(self._key("functions", most), lambda: self.functions(most))
        differences, reused = [], 0
        for number, m in enumerate(self.layers, 1):
            key = self._key("differences", m, most)
            if (values := folder.record(key)) is None:
                pairs = zip(self.functions(m), limit, strict=True)
                values = [errors_against(self.case.problem, *pair) for pair in pairs]
                folder.save_record(key, values)
            else:
                reused += len(values)
            differences.append(values)
            execution.log.tell(
                f"[{number}/{len(self.layers)}] m = {m}: {np.max(values):.3e} at most"
            )
        return Findings(self._write(folder, np.array(differences), limit), reused)

    def functions(self, layers: int) -> Floats:
        """The paper's functions Φ_K D_K for so many layers, `[function, *node]`."""
        patch = self._region.part(replace(self.scheme, layers=layers).patch(ELEMENT))
        system = BorderedSystem(patch, _SINGULAR)
        gram = system.grams.reshape(*patch.box.shape, *system.grams.shape[1:])
        values = system.columns(ELEMENT)[0] @ gram[patch.box.local(ELEMENT)]
        functions = np.zeros((self.scheme.modes, *self.scheme.grid.nodes.shape))
        functions[:, *patch.cells.corners.slices] = np.moveaxis(values, -1, 0)
        return functions

    @cached_property
    def _region(self) -> Region:
        """The largest patch, whose modes serve all the smaller ones."""
        box = self.scheme.patch(ELEMENT)
        problem = self.case.problem.part(self.scheme.cells(box))
        spectra = element_spectra(self.scheme, box, problem)
        return Region(self.scheme, box, problem, spectra.modes, spectra.singular)

    def _key(self, *what: object) -> str:
        return key_of(self.case.key, self.scheme.coarse, self.scheme.modes, what)

    def _write(self, folder: Folder, differences: Floats, limit: Floats) -> list[Record]:
        records: list[Record] = [
            {"layers": m, "function": k, "energy_difference": energy, "l2_difference": l2}
            for m, functions in zip(self.layers, differences.tolist(), strict=True)
            for k, (energy, l2) in enumerate(functions, 1)
        ]
        folder.write(_TABLE, csv_text(records))
        functions = {f"function {k}": values for k, values in enumerate(limit, 1)}
        save_figure(figures.beside_medium(*_modes(self.case, self.scheme)), folder.path / _MODES)
        save_figure(figures.beside_medium(self.case.problem, functions), folder.path / _BASIS)
        save_figure(figures.decay(self.layers, differences), folder.path / _DECAY)
        folder.write(REPORT, self._report(records))
        return records

    def _report(self, records: list[Record]) -> str:
        most = self.scheme.layers
        return reports.document(
            self.title,
            f"The medium is {self.case.label}, on {self.scheme.coarse[0]}² elements. The element "
            f"in row {ELEMENT[0]} and column {ELEMENT[1]}, counted from 0, has these modes, each "
            "scaled to a largest value of 1:",
            reports.image("The element and its modes", _MODES),
            f"Its basis functions for m = {most} layers, scaled in the same way:",
            reports.image("The medium and the basis functions", _BASIS),
            f"The relative difference of each function from the one for m = {most}, in the energy "
            f"norm of |σ| and in L², as in [{_TABLE}]({_TABLE}):",
            reports.image("The differences against the layers", _DECAY),
            markdown(cells_of(records)),
        )


def _modes(case: Case, scheme: Scheme) -> tuple[Problem, dict[str, Floats]]:
    """The element as a medium of its own, and its modes by their titles."""
    box = Box.at(ELEMENT)
    problem = case.problem.part(scheme.cells(box))
    spectra = element_spectra(scheme, box, problem)
    pairs = zip(spectra.eigenvalues[0, 0], spectra.modes[0, 0], strict=False)
    return problem, {
        f"mode {k}, λ = {value:.3g}": mode[problem.grid.nodes.slices]
        for k, (value, mode) in enumerate(pairs, 1)
    }
