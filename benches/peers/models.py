"""Times halode's defaults against CVODE on model files. README.md has their format."""
import json
import math
import sys
from collections import Counter
from pathlib import Path

from drivers import BUILD, CVODE_MODELS, HALODE_MODELS
from measure import Point, contenders, run_driver

ERROR = 1e-5
KINDS = ["network", "ignition"]


def net_change(reaction: dict) -> list[tuple[int, float]]:
    change: Counter = Counter()
    change.subtract(reaction["r"])
    for species, amount in zip(reaction["p"], reaction.get("yields") or [1] * len(reaction["p"])):
        change[species] += amount
    return sorted((species, amount) for species, amount in change.items() if amount)


def counted(items: list) -> list[float]:
    return [len(items), *(value for item in items for value in (item if isinstance(item, (list, tuple)) else [item]))]


def flatten(model: dict) -> str:
    """The model as the numbers that CVODE's driver reads."""
    reactions = model["reactions"]
    rows = [[KINDS.index(model["kind"]), len(model["y0"]), len(reactions), *model["span"]], model["y0"]]
    if model["kind"] == "network":
        rows += [[x["k"], int(x.get("sun", 0)), *(x["r"] + [-1])[:2], *counted(net_change(x))] for x in reactions]
    else:
        rows += [[model["pressure"]], model["weights"], *model["thermo"]]
        for x in reactions:
            law = 0 if "third" not in x else 1 if "low" not in x else 3 if x["troe"] else 2
            rows.append([law, int(x["reversible"]), *x["k"], *x.get("low", [0] * 3), *(x.get("troe", []) + [0] * 4)[:4],
                         x.get("third", 0), *counted(x.get("extra", [])), *counted(x["r"]), *counted(x["p"])])
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows)


def run(model: dict, command: list, rtol: float) -> Point | None:
    floor, line = model["floor"], run_driver([*command, rtol, rtol * model["floor"]])
    if line is None:
        return None
    error = max(math.sqrt(sum(((a - b) / (abs(b) + floor)) ** 2 for a, b in zip(y, exact, strict=True)) / len(y))
                for y, exact in zip(line["samples"], model["reference"]["samples"], strict=True))
    return Point(rtol, error, line["seconds"], line["steps"], 0, line["megabytes"])


def sweep(path: Path) -> dict[str, list[Point]]:
    """Each solver's runs down to the error. Nothing for another kind of model."""
    model = json.loads(path.read_text())
    if model.get("kind") not in KINDS:
        print(f"{path.name} is skipped: the kinds are {' and '.join(KINDS)}", file=sys.stderr)
        return {}
    flat = BUILD / f"{path.stem}.txt"
    flat.write_text(flatten(model))
    solvers = {"halode": [HALODE_MODELS, path, "default"]}
    solvers |= {f"cvode-{method}": [CVODE_MODELS, flat, method] for method in model["cvode"]}
    points: dict[str, list[Point]] = {name: [] for name in solvers}
    for digits in range(model["first_digits"], 12):
        for name, mine in points.items():
            if all(point.error > ERROR for point in mine) and (point := run(model, solvers[name], 10.0**-digits)):
                mine.append(point)
    for _ in range(30):
        for name, mine in points.items():
            for point in {p.rtol: p for p in contenders(mine, ERROR) if p.seconds < 0.5}.values():
                if again := run(model, solvers[name], point.rtol):
                    point.seconds = min(point.seconds, again.seconds)
    return points
