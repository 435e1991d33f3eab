"""Runs the drivers over tolerances, and finds the time that each needs to reach an error."""
import functools
import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from drivers import BUILD, CVODE, DIFFSOL, HALODE, HALODE_NATIVE, HERE

ATOL_PER_RTOL = {"rober": 1e-6, "hires": 1e-4, "vdpol": 1, "orego": 1, "pollu": 1e-2, "kepler": 1, "pleiades": 1}
ORBITS = ("kepler", "pleiades")
ERRORS = (1e-4, 1e-6, 1e-8, 1e-10)
SLOW_SECONDS = 15  # a sweep goes no tighter than 1e-6 after a run that takes longer

Solver = tuple[Path, str]


@dataclass
class Point:
    rtol: float
    error: float
    seconds: float
    steps: int
    factorizations: int
    megabytes: float


def size(problem: str) -> int:
    """K of a Brusselator; 0 for the small problems."""
    return int(problem.partition(":")[2] or 0)


def solvers(problem: str) -> dict[str, Solver]:
    if problem in ORBITS:
        return {"diffsol-tsit45": (DIFFSOL, "tsit45"), "halode": (HALODE, "default"),
                "halode-native": (HALODE_NATIVE, "default")}
    k = size(problem)
    found = {"cvode-klu": (CVODE, "klu"), "cvode-gmres": (CVODE, "gmres")} if k else {"cvode": (CVODE, "dense")}
    found |= {f"diffsol-{method}": (DIFFSOL, method) for method in ("bdf", "tr_bdf2", "esdirk34")}
    found |= {"halode": (HALODE, "default"), "halode-native": (HALODE_NATIVE, "default")}
    found |= {f"halode-{method}": (HALODE, method) for method in ("qndf", "fbdf", "trbdf2")}
    if k >= 32:
        found["halode-spectral"] = (HALODE, "spectral")
    if k >= 128:
        too_slow = ("cvode-gmres", "diffsol-tr_bdf2", "diffsol-esdirk34", "halode-trbdf2")
        return {name: solver for name, solver in found.items() if name not in too_slow}
    return found


def rtols(problem: str, name: str) -> list[float]:
    k = size(problem)
    if k >= 128:
        exponents = [6, 7, 8, 9] if name.startswith("halode") else [6]
    else:
        exponents = [5, 6, 7, 8, 9, 10] if k >= 64 else range(3, 12) if k >= 32 else [e / 2 for e in range(6, 29)]
    return [float(f"{10 ** -exponent:.3g}") for exponent in exponents]


def run_driver(command: list) -> dict | None:
    """One driver call on one core: its JSON line with its peak memory, or None if it fails."""
    core, words = str(max(os.sched_getaffinity(0))), [str(word) for word in command]
    done = subprocess.run(["taskset", "-c", core, "/usr/bin/time", "-f%M", *words],
                          env={**os.environ, "YARDSTICK_REPEAT": "0.02"}, capture_output=True, text=True, check=False)
    if done.returncode or json.loads(done.stdout)["seconds"] <= 0:
        print("failed:", Path(words[0]).name, *words[1:], file=sys.stderr)
        return None
    return {**json.loads(done.stdout), "megabytes": int(done.stderr.split()[-1]) / 1024}


def call(solver: Solver, problem: str, rtol: float) -> dict | None:
    return run_driver([solver[0], problem, solver[1], rtol, f"{rtol * ATOL_PER_RTOL.get(problem, 1):.3g}"])


@functools.cache
def reference(problem: str) -> list[float]:
    """Published values, or those of the tests. Other sizes get a tight run of the spectral path."""
    name = f"brusselator_periodic_K{size(problem)}.json"
    for path in (HERE / f"reference/{problem}.json", HERE / "../../tests/data" / name, BUILD / name):
        if path.exists():
            return json.loads(path.read_text())["y"]
    (BUILD / name).write_text(json.dumps(call((HALODE, "spectral"), problem, 1e-12)))
    return json.loads((BUILD / name).read_text())["y"]


def run(solver: Solver, problem: str, rtol: float) -> Point | None:
    line = call(solver, problem, rtol)
    if line is None:
        return None
    y, exact = line["y"], reference(problem)
    if problem == "rober":
        error = max(abs(a / b - 1) for a, b in zip(y, exact, strict=True))
    else:
        error = math.dist(y, exact) / math.hypot(*exact)
    return Point(rtol, error, line["seconds"], line["steps"], line["factorizations"], line["megabytes"])


def bracket(points: list[Point], target: float) -> list[Point]:
    """The Pareto points either side of `target`: one if the fastest run meets it, none if no run does."""
    front: list[Point] = []
    for point in sorted(points, key=lambda point: point.seconds):
        if not front or point.error < front[-1].error:
            front.append(point)
            if point.error <= target:
                return front[-2:]
    return []


def time_to_error(points: list[Point], target: float) -> float | None:
    """Log-log interpolation on the Pareto front. It never extrapolates."""
    ends = bracket(points, target)
    if len(ends) < 2 or ends[1].error == 0:
        return ends[-1].seconds if ends else None
    loose, tight = ends
    share = math.log(loose.error / target) / math.log(loose.error / tight.error)
    return loose.seconds * (tight.seconds / loose.seconds) ** share


def contenders(points: list[Point], target: float) -> list[Point]:
    """The bracket, and the nearest errors either side: noise may have pushed those off the front."""
    by_error = sorted(points, key=lambda point: point.error)
    below, above = [p for p in by_error if p.error <= target], [p for p in by_error if p.error > target]
    return bracket(points, target) + below[-1:] + above[:1] if below else []


def least_credible(samples: list[float]) -> float:
    """The least time, or the second least of many: a virtual machine's CPU clock now and then stands still."""
    return sorted(samples)[1 if len(samples) > 3 else 0]


def sweep(problem: str) -> dict[str, list[Point]]:
    """The solvers take turns, and later passes time again the points that matter."""
    k, found = size(problem), solvers(problem)
    targets = ERRORS[:2] if k >= 64 else ERRORS[:3] if k else ERRORS
    points: dict[str, list[Point]] = {name: [] for name in found}
    for rtol in sorted({rtol for name in found for rtol in rtols(problem, name)}, reverse=True):
        for name, mine in points.items():
            is_done = rtol < 1e-6 and any(p.seconds > SLOW_SECONDS or p.error <= targets[-1] for p in mine)
            if rtol in rtols(problem, name) and not is_done and (point := run(found[name], problem, rtol)):
                mine.append(point)
    samples = {(name, point.rtol): [point.seconds] for name, mine in points.items() for point in mine}
    for _ in range(0 if k >= 128 else 1 if k >= 64 else 2 if k >= 32 else 12):
        for name, mine in points.items():
            wanted = {point.rtol for target in targets for point in contenders(mine, target)}
            for point in mine:
                is_quick = point.seconds < (SLOW_SECONDS if k >= 64 else 4 if k >= 32 else 0.1)
                if point.rtol in wanted and is_quick and (again := run(found[name], problem, point.rtol)):
                    samples[name, point.rtol].append(again.seconds)
                    point.seconds = least_credible(samples[name, point.rtol])
    return points
