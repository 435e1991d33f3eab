"""Times halode, py-pde and FiPy to the same error, on one core. `run.py --pdes` runs it with their packages."""
import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import fipy
import numpy as np
import pde
import scipy.sparse
from drivers import HALODE_PDES, shell
from measure import Point, time_to_error
from pde_problems import PROBLEMS, Array, Problem
from run import table

ERROR = 1e-4
# No run is planned to take longer.
MOST_SECONDS = 30


@dataclass
class Run:
    seconds: float
    # With the first axis varying fastest.
    state: Array


@dataclass
class Solver:
    # From a tolerance or a step.
    run: Callable[[float], Run]
    loosest: float
    is_fixed_step: bool = False


def halode(problem: Problem, rtol: float) -> Run:
    line = json.loads(shell(HALODE_PDES, problem.name, problem.cells, rtol, YARDSTICK_REPEAT="1"))
    return Run(line["seconds"], np.array(line["y"]))


def start_of(problem: Problem) -> pde.ScalarField:
    grid = pde.CartesianGrid([problem.ends] * 2, problem.cells, periodic=problem.is_periodic)
    return pde.ScalarField(grid, problem.start(grid.cell_coords[..., 0], grid.cell_coords[..., 1]))


def stable_step(problem: Problem) -> float:
    """The limit of explicit Euler at the start, by the power method."""
    state, equation = start_of(problem), problem.py_pde()
    rate, vector = equation.evolution_rate(state).data, np.random.default_rng(0).normal(size=state.data.shape)
    for _ in range(300):
        vector /= np.linalg.norm(vector)
        vector = (equation.evolution_rate(state + pde.ScalarField(state.grid, 1e-6 * vector)).data - rate) / 1e-6
    return float(2 / np.linalg.norm(vector))


def pattern(problem: Problem) -> scipy.sparse.spmatrix:
    n = problem.cells
    line = sum(scipy.sparse.eye(n, k=k) for k in [-1, 0, 1] + [1 - n, n - 1] * problem.is_periodic)
    return scipy.sparse.csr_matrix(scipy.sparse.kronsum(line, line)) ** problem.reach


def py_pde(problem: Problem, solver: pde.solvers.base.SolverBase, step: float | None) -> Run:
    """A short run first compiles the stepper."""
    state = start_of(problem)
    stepper = solver.make_stepper(state, step)
    stepper(state.copy(), 0.0, 1e-4 * problem.duration)
    before = time.process_time()
    stepper(state, 0.0, float(problem.duration))
    return Run(time.process_time() - before, state.data.T.ravel())


def with_fipy(problem: Problem, step: float) -> Run:
    """Linearly implicit Euler, as in FiPy's examples."""
    kind = fipy.PeriodicGrid2D if problem.is_periodic else fipy.Grid2D
    mesh = kind(dx=problem.spacing, dy=problem.spacing, nx=problem.cells, ny=problem.cells)
    u = fipy.CellVariable(mesh, value=start_of(problem).data.T.ravel())
    equation, steps = problem.fipy(u), round(problem.duration / step)
    solver = (fipy.LinearPCGSolver if problem.reach == 1 else fipy.LinearLUSolver)(tolerance=1e-9)
    before = time.process_time()
    for _ in range(steps):
        equation.solve(u, dt=problem.duration / steps, solver=solver)
    return Run(time.process_time() - before, u.value)


def solvers(problem: Problem) -> dict[str, Solver]:
    def dividing(step: float) -> float:
        return problem.duration / np.ceil(problem.duration / step)

    def adaptive(kind: type, tolerance: float) -> Run:
        return py_pde(problem, kind(problem.py_pde(), backend="numba", adaptive=True, tolerance=tolerance), limit / 2)

    def euler(step: float) -> Run:
        return py_pde(problem, pde.solvers.EulerSolver(problem.py_pde(), backend="numba"), dividing(step))

    def bdf(rtol: float) -> Run:
        options = {"method": "BDF", "rtol": rtol, "atol": rtol, "jac_sparsity": pattern(problem)}
        return py_pde(problem, pde.solvers.ScipySolver(problem.py_pde(), backend="numba", **options), None)

    limit = stable_step(problem)
    return {
        "halode": Solver(partial(halode, problem), 1e-3),
        "py-pde, Euler": Solver(euler, 0.95 * limit, is_fixed_step=True),
        "py-pde, adaptive Euler": Solver(partial(adaptive, pde.solvers.EulerSolver), 1e-4),
        "py-pde, adaptive Runge-Kutta": Solver(partial(adaptive, pde.solvers.RungeKuttaSolver), 1e-3),
        "py-pde, SciPy's BDF with the pattern": Solver(bdf, 1e-4),
        "FiPy": Solver(partial(with_fipy, problem), problem.duration / 50, is_fixed_step=True),
    }


def sweep(solver: Solver, exact: Array) -> list[Point]:
    """Tightens until the error is met, or the time is used up."""
    points, setting = [], solver.loosest
    for _ in range(8):
        run = solver.run(setting)
        error = float(np.nan_to_num(np.linalg.norm(run.state - exact) / np.linalg.norm(exact), nan=np.inf))
        points.append(Point(setting, error, run.seconds, steps=0, factorizations=0, megabytes=0))
        print(f"  {setting:.2g}: error {error:.2g} in {run.seconds:.3g} s", file=sys.stderr)
        if error <= ERROR or run.seconds > MOST_SECONDS / 2:
            break
        if not solver.is_fixed_step:
            setting /= 4
        else:
            setting *= max(0.8 * ERROR / error, run.seconds / MOST_SECONDS) if error < 1 else 0.5
    return points


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = []
    for problem in (problem for problem in PROBLEMS if problem.name in sys.argv[1:] or not sys.argv[1:]):
        exact, own = halode(problem, 1e-9).state, None
        for name, solver in solvers(problem).items():
            print(f"{problem.name}: {name}", file=sys.stderr)
            points = sweep(solver, exact)
            reached = time_to_error(points, ERROR)
            seconds, prefix = reached or points[-1].seconds, "" if reached else "over "
            own = own or seconds
            rows.append([problem.name, name, f"{prefix}{seconds:.3g}", f"{prefix}{seconds / own:.1f}", f"{points[-1].error:.1e}"])
    table(["problem", "solver", f"seconds to {ERROR:g}", "over halode's", "last error"], rows)


if __name__ == "__main__":
    main()
