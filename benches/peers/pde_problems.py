"""Three PDEs on a square, as py-pde and FiPy state them. All three codes have the same finite volumes."""
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import fipy
import numpy as np
import pde

Array = np.ndarray


@dataclass(frozen=True)
class Problem:
    name: str
    cells: int
    ends: tuple[float, float]
    is_periodic: bool
    duration: float
    start: Callable[[Array, Array], Array]
    py_pde: Callable[[], pde.PDEBase]
    fipy: Callable[[fipy.CellVariable], Any]
    # How many cells away a rate reads.
    reach: int

    @property
    def spacing(self) -> float:
        return (self.ends[1] - self.ends[0]) / self.cells


def ripples(x: Array, y: Array) -> Array:
    turn = 2 * np.pi
    return 0.05 + 0.3 * np.sin(turn * x) * np.cos(2 * turn * y) + 0.2 * np.cos(3 * turn * x + 1) * np.sin(turn * y)


def barenblatt(x: Array, y: Array) -> Array:
    scale = 0.01 ** (-1 / 3)
    return scale * np.sqrt(np.maximum(0, 0.05 - scale * (x * x + y * y) / 18))


def allen_cahn(u: fipy.CellVariable) -> Any:
    return fipy.TransientTerm() == fipy.DiffusionTerm(0.001) + (u + 2 * u**3) - fipy.ImplicitSourceTerm(3 * u * u)


def porous_medium(u: fipy.CellVariable) -> Any:
    # For the values a and b beside a face this is a² + ab + b², which makes the flux a difference of cubes.
    return fipy.TransientTerm() == fipy.DiffusionTerm(2 * u.arithmeticFaceValue**2 + (u * u).arithmeticFaceValue)


def cahn_hilliard(c: fipy.CellVariable) -> Any:
    slope = 2 * c.arithmeticFaceValue**2 + (c * c).arithmeticFaceValue - 1
    return fipy.TransientTerm() == fipy.DiffusionTerm(slope) - fipy.DiffusionTerm((1.0, 0.0025))


PROBLEMS = [
    Problem("allen-cahn", 256, (0, 1), True, 5, ripples, lambda: pde.AllenCahnPDE(0.001), allen_cahn, 1),
    Problem("porous-medium", 256, (-2, 2), False, 10, barenblatt, lambda: pde.PDE({"u": "laplace(u**3)"}), porous_medium, 1),
    Problem("cahn-hilliard", 64, (0, 1), False, 0.5, ripples, lambda: pde.CahnHilliardPDE(0.0025), cahn_hilliard, 2),
]
