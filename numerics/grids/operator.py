"""What iterations ask of a symmetric matrix on a grid's nodes."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import Values
from ..linalg.vectors import dot
from .grid import Grid


class Operator(ABC):
    """A, and Ã, which has the magnitudes of A's coefficients and defines the energy norm."""

    grid: Grid

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @abstractmethod
    def apply(self, u: Values, *, absolute: bool = False, out: Values | None = None) -> Values:
        """A·u on all nodes, or Ã·u. It is added to `out`, if that is given."""

    def norm(self, u: Values) -> float:
        """The energy norm, (uᴴÃu)^½."""
        return math.sqrt(abs(dot(u, self.apply(u, absolute=True), conjugate=True)))
