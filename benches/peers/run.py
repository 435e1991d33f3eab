#!/usr/bin/python3
"""Compares halode with CVODE, diffsol, py-pde and FiPy. The method is in docs/performance.md.

    run.py [PROBLEM ...]            install, build, measure, print the tables and draw peers.svg
    run.py --saved [PROBLEM ...]    the tables and the plot of the last measurement
    run.py --scaling                time and memory of the spectral path as the grid grows
    run.py --models FOLDER          against CVODE on the model files in a folder
    run.py --pdes                   against py-pde and FiPy on three PDEs
    run.py --sensitivities [FILE ...]  against CVODES and diffsol on Robertson, a ring, and these network files
"""
import argparse
import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import drivers
import models
import sensitivities
from measure import ATOL_PER_RTOL, ERRORS, Point, call, size, sweep, time_to_error

PROBLEMS = [*ATOL_PER_RTOL, *(f"brusselator:{k}" for k in (8, 32, 64, 128))]

Results = dict[str, dict[str, list[Point]]]


def milliseconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{float(f'{1e3 * seconds:.3g}'):g}"


def table(header: list[str], rows: list[list[str]]) -> None:
    print("", *("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]), sep="\n")


def lead(points: dict[str, list[Point]], ours: str, peers: tuple[str, ...], target: float, digits: int = 1) -> str:
    """The best of the peers whose names start with one of `peers`, over ours."""
    times = [time_to_error(mine, target) for name, mine in points.items() if name.startswith(peers)]
    theirs, own = min(filter(None, times), default=None), time_to_error(points.get(ours, []), target)
    return f"{theirs / own:.{digits}f}" if theirs and own else "–"


def report(results: Results) -> None:
    rows = []
    for problem, points in results.items():
        for name, mine in points.items():
            at_default = [[f"{p.error:.1e}", milliseconds(p.seconds), str(p.steps), str(p.factorizations),
                           f"{p.megabytes:.0f}"] for p in mine if p.rtol == 1e-6] or [["–"] * 5]
            rows.append([problem, name, *(milliseconds(time_to_error(mine, e)) for e in ERRORS), *at_default[0]])
    table(["problem", "solver", *(f"ms to {e:g}" for e in ERRORS), "at rtol 1e-6: error", "ms", "steps", "LU", "MB"],
          rows)

    every, bdf = ("cvode", "diffsol"), ("cvode", "diffsol-bdf")
    contests = [("halode", every), ("halode-native", every), ("halode-qndf", bdf), ("halode-fbdf", bdf),
                ("halode-trbdf2", ("diffsol-tr_bdf2",)), ("halode-spectral", every)]
    rows = []
    for problem, points in results.items():
        # At K = 128 the peers run once, so the target is the fastest one's error.
        once = [mine[0] for name, mine in points.items() if name.startswith(every) and size(problem) >= 128 and mine]
        for target in [min(once, key=lambda point: point.seconds).error] if once else ERRORS:
            rows.append([problem, f"{target:.2g}", *(lead(points, ours, peers, target) for ours, peers in contests)])
    table(["lead", "error", *(ours for ours, _ in contests)], rows)


def draw(results: Results, path: Path) -> None:
    import matplotlib
    matplotlib.use("svg")
    matplotlib.rcParams["svg.fonttype"] = "none"
    from matplotlib import pyplot

    styles = {"halode": "ko-", "halode-qndf": "C7o-", "halode-trbdf2": "C8o-", "halode-spectral": "C2o-",
              "cvode": "C0s--", "cvode-klu": "C0s--", "cvode-gmres": "C9s--",
              "diffsol-bdf": "C3^--", "diffsol-tr_bdf2": "C1^--", "diffsol-esdirk34": "C4^--",
              "diffsol-tsit45": "C5^--"}
    columns = min(3, len(results))
    rows = -(-len(results) // columns)
    figure = pyplot.figure(figsize=(4 * columns + 2, 3.2 * rows), layout="constrained")
    legend = {}
    for index, (problem, points) in enumerate(results.items()):
        axes = figure.add_subplot(rows, columns, index + 1, title=problem, xlabel="error", ylabel="seconds")
        for name in filter(styles.get, points):
            curve = [p.error for p in points[name]], [p.seconds for p in points[name]]
            legend[name.removesuffix("-klu")], = axes.loglog(*curve, styles[name], markersize=3, linewidth=1)
        axes.tick_params(which="minor", bottom=False, left=False, labelleft=False, labelbottom=False)
        axes.grid(alpha=0.3)
    figure.get_layout_engine().set(rect=(0, 0, 1 - 2 / figure.get_figwidth(), 1))
    figure.legend(legend.values(), legend.keys(), loc="center right")
    figure.savefig(path, metadata={"Date": None})


def scaling() -> None:
    sizes = (64, 128, 256, 512, 724)
    rounds = [[call((drivers.HALODE, "auto"), f"brusselator:{k}", 1e-6) for k in (sizes if last else sizes[:-1])]
              for last in (False, False, True)]
    rows, previous = [], None
    for index, k in enumerate(sizes):
        best = min((runs[index] for runs in rounds if index < len(runs)), key=lambda line: line["seconds"])
        growth = f"{best['seconds'] / previous:.1f}" if previous else ""
        rows.append([str(k), f"{best['seconds']:.3g}", growth, str(best["steps"]), f"{best['megabytes']:.0f}"])
        previous = best["seconds"]
    table(["K", "seconds", "growth", "steps", "MB"], rows)


def compare_models(folder: Path) -> None:
    rows = []
    for path in sorted(folder.glob("*.json")):
        points = models.sweep(path.resolve())
        for name, mine in points.items():
            ratio = lead(points, name, ("cvode",), models.ERROR, 2) if name == "halode" else ""
            rows.append([path.stem, name, milliseconds(time_to_error(mine, models.ERROR)), ratio,
                         f"{mine[-1].megabytes:.0f}" if mine else "–"])
    table(["model", "solver", f"ms to {models.ERROR:g}", "lead", "MB"], rows)


def compare_sensitivities(files: list[Path]) -> None:
    networks, rows, costs, error = sensitivities.load(files), [], [], sensitivities.ERROR
    drivers.build_for_sensitivities()
    for name, model in networks.items():
        path = sensitivities.write(name, model)
        costs.append([name, *(f"{ratio:.1f}" for ratio in sensitivities.plain_solves(path, model))])
        for way in sensitivities.WAYS:
            points = sensitivities.sweep(path, model, way)
            for solver, mine in points.items():
                last = [f"{mine[-1].error:.1e}", milliseconds(mine[-1].seconds)] if mine else ["–"] * 2
                rows.append([name, way, solver, milliseconds(time_to_error(mine, error)),
                             lead(points, "halode", (solver,), error, 2), *last])
    table(["model", "way", "solver", f"ms to {error:g}", "halode's lead", "last run: error", "ms"], rows)
    table(["plain solves", *sensitivities.WAYS], costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help="default: " + " ".join(PROBLEMS))
    parser.add_argument("--saved", action="store_true")
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--pdes", action="store_true")
    parser.add_argument("--models", type=Path, metavar="FOLDER")
    parser.add_argument("--sensitivities", type=Path, nargs="*", metavar="FILE")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for peers.svg")
    arguments = parser.parse_args()
    for problem in arguments.problems:
        if problem not in ATOL_PER_RTOL and not re.fullmatch(r"brusselator:[1-9]\d*", problem):
            parser.error(f"unknown problem {problem}; the choices are {', '.join(ATOL_PER_RTOL)} and brusselator:K")
    if arguments.pdes:
        sys.exit(subprocess.call([drivers.build_for_pdes(), drivers.HERE / "pdes.py"]))
    if arguments.sensitivities is not None:
        return compare_sensitivities(arguments.sensitivities)
    if arguments.models:
        if not any(arguments.models.glob("*.json")):
            parser.error(f"{arguments.models} holds no .json file")
        drivers.build(only_for_models=True)
        return compare_models(arguments.models)
    if not arguments.saved:
        drivers.build()
    if arguments.scaling:
        return scaling()
    arguments.out.mkdir(parents=True, exist_ok=True)
    results: Results = {}
    for problem in arguments.problems or PROBLEMS:
        saved = drivers.BUILD / f"points-{problem}.json"
        if not arguments.saved:
            print("measuring", problem, file=sys.stderr)
            saved.write_text(json.dumps(sweep(problem), default=dataclasses.asdict))
        if saved.exists():
            results[problem] = {name: [Point(**point) for point in mine]
                                for name, mine in json.loads(saved.read_text()).items()}
    if not results:
        sys.exit("nothing has been measured yet")
    report(results)
    draw(results, arguments.out / "peers.svg")


if __name__ == "__main__":
    main()
