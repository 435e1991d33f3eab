"""Times forward sensitivities and adjoint gradients of networks, against CVODES and diffsol."""
import json
import math
import random
import sys
from pathlib import Path

from drivers import BUILD, CVODES, DIFFSOL_SENSITIVITIES, HALODE_SENSITIVITIES
from measure import Point, contenders, run_driver
from models import flatten

ERROR = 1e-5
PARAMETERS = 8
WAYS = ["forward", "adjoint"]
SLOW_SECONDS = 10  # a sweep ends after a run that takes longer


def robertson() -> dict:
    steps = [(0.04, [0], [1]), (1e4, [1, 2], [0, 2]), (3e7, [1, 1], [1, 2])]
    return {"kind": "network", "span": [0, 4e5], "y0": [1, 0, 0], "floor": 1e-4, "cvode": ["dense"],
            "times": [0.4 * 10**decade for decade in range(7)], "reactions": [dict(zip("krp", step)) for step in steps]}


def ring(n: int = 2000) -> dict:
    """Each species turns into the next, and pairs of them into the one before, at rates over four decades."""
    draw = random.Random(1).random
    steps = [step for i in range(n) for step in (([i], [(i + 1) % n]), ([i, i], [i, (i - 1) % n]))]
    return {"kind": "network", "span": [0, 10], "y0": [0.5 + draw() for _ in range(n)], "floor": 1e-3, "cvode": ["klu"],
            "reactions": [{"k": 10 ** (4 * draw() - 1), "r": r, "p": p} for r, p in steps]}


def write(name: str, model: dict) -> Path:
    """The model, then the saved times, then the parameters of the forward way."""
    (start, end), count = model["span"], len(model["reactions"])
    times = model.get("times") or [start + (end - start) * i / 10 for i in range(1, 11)]
    chosen = sorted({j * count // PARAMETERS for j in range(PARAMETERS)})
    path = BUILD / f"{name}-sensitivities.txt"
    path.write_text(flatten(model) + " ".join(map(repr, [len(times), *times, len(chosen), *chosen])))
    return path


def solvers(model: dict, way: str) -> dict[str, tuple[Path, str]]:
    is_forward, linears = way == "forward", model["cvode"] + ["gmres-products"] * ("gmres" in model["cvode"])
    variants = ["simultaneous", "staggered"] if is_forward else [
        f"{control}-{interpolation}" for control in ("controlled", "free") for interpolation in ("hermite", "polynomial")]
    matrix = "dense" if len(model["y0"]) < 100 else "sparse"
    found = {"halode": (HALODE_SENSITIVITIES, "default")}
    found |= {f"cvodes-{linear}-{variant}": (CVODES, f"{linear}-{variant}") for linear in linears for variant in variants}
    return found | {f"diffsol-{method}": (DIFFSOL_SENSITIVITIES, method)
                    for method in ([matrix] if is_forward else [matrix, f"{matrix}-free"])}


def call(solver: tuple[Path, str], path: Path, way: str, rtol: float, floor: float) -> dict | None:
    return run_driver([solver[0], path, way, solver[1], rtol, rtol * floor])


def sweep(path: Path, model: dict, way: str) -> dict[str, list[Point]]:
    """Each value is a derivative times its parameter. The reference is a tight run, which the peers must approach."""
    found, floor = solvers(model, way), model["floor"]
    exact = call(found["halode"], path, way, 1e-10, floor)["values"]

    def run(name: str, rtol: float) -> Point | None:
        line = call(found[name], path, way, rtol, floor)
        error = line and math.dist(line["values"], exact) / math.hypot(*exact)
        return line and Point(rtol, error, line["seconds"], line["steps"], 0, line["megabytes"])

    points: dict[str, list[Point]] = {name: [] for name in found}
    for digits in range(3, 10):
        for name, mine in points.items():
            is_done = any(point.error <= ERROR or point.seconds > SLOW_SECONDS for point in mine)
            if not is_done and (point := run(name, 10.0**-digits)):
                mine.append(point)
    for _ in range(5):
        for name, mine in points.items():
            for point in {p.rtol: p for p in contenders(mine, ERROR) if p.seconds < 0.6}.values():
                if again := run(name, point.rtol):
                    point.seconds = min(point.seconds, again.seconds)
    return points


def plain_solves(path: Path, model: dict) -> list[float]:
    """What each way costs at rtol = 1e-6, in plain solves."""
    rounds = [[call((HALODE_SENSITIVITIES, "default"), path, way, 1e-6, model["floor"])["seconds"]
               for way in ["plain", *WAYS]] for _ in range(8)]
    plain, *others = map(min, zip(*rounds))
    return [seconds / plain for seconds in others]


def load(files: list[Path]) -> dict[str, dict]:
    models = {path.stem: json.loads(path.read_text()) for path in files}
    for name, model in models.items():
        if model.get("kind") != "network" or any(step.get("sun") for step in model["reactions"]):
            sys.exit(f"{name} is not a network without photolysis")
    return {"robertson": robertson(), "ring": ring(), **models}
