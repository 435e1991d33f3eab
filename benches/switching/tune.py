#!/usr/bin/env python3
"""Tests and fits the constants of the method switching. README.md describes the experiment."""
import argparse
import gzip
import json
import math
import os
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

import patch
from neutral import NEUTRAL

MODEL_TOLERANCES = [1e-3, 1e-6, 1e-9]
# Half decades, as in benches/methods.rs.
BENCHMARK_TOLERANCES = [10 ** (-k / 2) for k in range(4, 22)]
# These problems are slow, or run into rounding, so they stop at a looser tolerance.
TIGHTEST = {"beam": 1e-7, "kdv": 1e-7, "grid": 1e-6, "doses": 1e-7, "transamp": 1e-7, "rober_dae": 1e-8}
# A solve is given up at this many times its cost with the present constants.
LIMIT = 10
# With the present constants, it is given up at this many seconds.
LONGEST = 10
# An error has grown if it is this many times both the present error and `rtol`.
GROWN = 10


@dataclass
class Case:
    """A problem at one tolerance."""
    problem: int
    name: str
    is_benchmark: bool
    rtol: float
    prices: list[float]
    reference: list | None
    present: dict | None = None


class Experiment:
    def __init__(self, models: list[Path], work: Path):
        work.mkdir(parents=True, exist_ok=True)
        self.driver, self.values = patch.build(work)
        self.models = work / "models.jsonl"
        self.models.write_text("".join(line + "\n" for path in models for line in read_models(path)))
        self.cases = self.calibrate(work / "calibration.json")
        for case, result in zip(self.cases, self.solve(self.cases)):
            case.present = result
        for case in self.cases:
            if "error" not in case.present:
                print(f"left out, as it fails already: {case.name} at {case.rtol:.0e}")
        self.cases = [case for case in self.cases if "error" in case.present]

    def ask(self, requests: list, changes: dict[str, float] | None = None) -> list:
        values = ",".join(map(repr, (self.values | (changes or {})).values()))
        done = subprocess.run([self.driver, self.models], input="".join(json.dumps(it) + "\n" for it in requests),
                              env=os.environ | {"HALODE_TUNING": values, "RAYON_NUM_THREADS": "1"},
                              stdout=subprocess.PIPE, text=True, check=True)
        return [json.loads(line) for line in done.stdout.splitlines()]

    def calibrate(self, path: Path) -> list[Case]:
        """Measures the prices and computes the reference solutions that `path` does not hold yet."""
        known = json.loads(path.read_text()) if path.exists() else {}
        cases, requests = [], {}
        for problem, (name, is_benchmark) in enumerate(self.ask(["names"])[0]):
            tolerances = MODEL_TOLERANCES
            if is_benchmark:
                tightest = TIGHTEST.get(name) or TIGHTEST.get(name.split("-")[0], 0)
                tolerances = [rtol for rtol in BENCHMARK_TOLERANCES if rtol > 0.99 * tightest]
                requests[name] = {"reference": {"problem": problem, "rtol": 0.05 * tolerances[-1]}}
            for rtol in tolerances:
                requests[f"{name} {rtol:.0e}"] = {"calibrate": {"problem": problem, "rtol": rtol}}
                cases.append((problem, name, is_benchmark, rtol))
        missing = [key for key in requests if key not in known]
        known |= zip(missing, self.ask([requests[key] for key in missing]))
        path.write_text(json.dumps(known))
        misfits = sorted(abs(ratio - 1) for _, name, _, rtol in cases for ratio in known[f"{name} {rtol:.0e}"]["fit"])
        print(f"{len(cases)} cases. The prices miss the time of a solve by {misfits[len(misfits) // 2]:.1%} in the "
              f"median, and by {misfits[len(misfits) * 19 // 20]:.1%} at the 95th percentile.")
        return [Case(*case, known[f"{case[1]} {case[3]:.0e}"]["prices"], known.get(case[1])) for case in cases]

    def solve(self, cases: list[Case], changes: dict | None = None, method: str | None = None) -> list[dict]:
        requests, has_reference = [], set()
        for case in cases:
            requests.append({"solve": {
                "problem": case.problem, "rtol": case.rtol, "method": method, "prices": case.prices,
                "limit": LIMIT * case.present["cost"] if case.present else LONGEST,
                "reference": None if case.problem in has_reference else case.reference}})
            has_reference.add(case.problem)
        return self.ask(requests, changes)

    def quick_cases(self, milliseconds: float) -> list[Case]:
        """The cases that cost at most this much, and the cheapest case of each problem that costs up to 20 times that."""
        cheapest = {case.problem: case for case in sorted(self.cases, key=lambda case: -case.present["cost"])}
        cases = [case for case in self.cases
                 if 1e3 * case.present["cost"] <= milliseconds * (20 if cheapest[case.problem] is case else 1)]
        print(f"{len(cases)} cases are quick enough, and cost {sum(case.present['cost'] for case in cases):.1f} s.")
        return cases


def read_models(path: Path) -> list[str]:
    if path.is_dir():
        files = sorted(it for it in path.iterdir() if it.suffix in (".json", ".jsonl", ".gz"))
        return [line for file in files for line in read_models(file)]
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    return [json.dumps(json.loads(text))] if path.suffix == ".json" else text.splitlines()


def cost_ratio(case: Case, result: dict) -> float:
    return result["cost"] / case.present["cost"] if "error" in result else LIMIT


def error_ratio(case: Case, result: dict) -> float:
    """An error far below the tolerance is of no use, and counts as `rtol / 100`."""
    least = 0.01 * case.rtol
    return max(result["error"], least) / max(case.present["error"], least) if "error" in result else 1


def score(cases: list[Case], results: list[dict]) -> float:
    """The cost at equal error over the present cost, in the geometric mean, if the error goes as `cost^-5`."""
    return statistics.geometric_mean(cost_ratio(*pair) * error_ratio(*pair) ** 0.2 for pair in zip(cases, results))


def cost_to_reach(error: float, results: list[dict]) -> float | None:
    """Interpolates between the last solve that misses the error and the next, as benches/methods.rs does."""
    results = [result for result in results if "error" in result]
    last = max((place for place, result in enumerate(results) if result["error"] > error), default=None)
    if last is None or last + 1 == len(results):
        return min(result["cost"] for result in results) if last is None and results else None
    coarse, fine = results[last:last + 2]
    share = math.log(error / coarse["error"], fine["error"] / coarse["error"])
    return coarse["cost"] ** (1 - share) * fine["cost"] ** share


def benchmark_rows(cases: list[Case], results: list[dict]) -> dict[str, float]:
    """The cost to reach an error over the present cost, for the benchmark problems."""
    rows = {}
    for name in dict.fromkeys(case.name for case in cases if case.is_benchmark):
        present, new = zip(*((case.present, result) for case, result in zip(cases, results) if case.name == name))
        for error in [1e-3, 1e-4, 1e-6, 1e-8, 1e-10]:
            if (before := cost_to_reach(error, present)) and (after := cost_to_reach(error, new)):
                rows[f"{name} {error:.0e}"] = after / before
    return rows


HEADER = (f"{'':44} {'models':>6} {'error':>5} {'score':>5} {'>1.25':>5} {'<0.8':>4} {'worst':>5} {'grown':>5} "
          f"{'fail':>4} {'bench':>5}  worst benchmark row")


def summary(label: str, cases: list[Case], results: list[dict]) -> str:
    pairs = list(zip(cases, results))
    models = [pair for pair in pairs if not pair[0].is_benchmark]
    costs = [cost_ratio(*pair) for pair in models]
    grown = sum(result.get("error", 0) > GROWN * max(case.present["error"], case.rtol) for case, result in pairs)
    benchmarks = statistics.geometric_mean(cost_ratio(*pair) for pair in pairs if pair[0].is_benchmark)
    row, worst = max(benchmark_rows(cases, results).items(), key=lambda item: item[1])
    return (f"{label:44} {statistics.geometric_mean(costs):6.3f} "
            f"{statistics.geometric_mean(error_ratio(*pair) for pair in models):5.2f} {score(*zip(*models)):5.3f} "
            f"{sum(cost > 1.25 for cost in costs):5} {sum(cost < 0.8 for cost in costs):4} {max(costs):5.2f} {grown:5} "
            f"{sum(result.get('has_failed', False) for result in results):4} {benchmarks:5.3f}  {worst:.2f} {row}")


def neutral(experiment: Experiment, options: argparse.Namespace) -> None:
    named = {name.split(".")[0] for name in experiment.values}
    assert named == set(NEUTRAL), f"neutral.py and the source differ in {named ^ set(NEUTRAL)}"
    cases = experiment.quick_cases(options.milliseconds)
    print(HEADER)
    for name in options.constants or [name for name in NEUTRAL if NEUTRAL[name] is not None]:
        value = experiment.values.get(NEUTRAL[name], NEUTRAL[name])
        label = f"{name} {experiment.values[name]:g} -> {value:g}"
        print(summary(label, cases, experiment.solve(cases, {name: value})), flush=True)


def compare(experiment: Experiment, options: argparse.Namespace) -> None:
    changes = {name: float(value) for name, value in (word.split("=") for word in options.constants)}
    assert changes.keys() <= experiment.values.keys(), f"the constants are {', '.join(experiment.values)}"
    cases = experiment.cases
    results = experiment.solve(cases, changes)
    print(HEADER, summary("together", cases, results), sep="\n")
    for row, ratio in benchmark_rows(cases, results).items():
        if abs(ratio - 1) > 0.02:
            print(f"{row:30} {ratio:.2f}")
    for case, result in sorted(zip(cases, results), key=lambda pair: -cost_ratio(*pair))[:10]:
        print(f"{case.name:21} at {case.rtol:.0e} {cost_ratio(case, result):.2f}")


def fit(experiment: Experiment, options: argparse.Namespace) -> None:
    """A coordinate search on the odd models. The even ones show whether the gain is real."""
    cases, changes, best = experiment.quick_cases(options.milliseconds), {}, 1.0
    training = [case for case in cases if not case.is_benchmark and case.problem % 2]
    for name in options.constants or experiment.values:
        for factor in [1.4, 1 / 1.4]:
            while value := changes.get(name, experiment.values[name]) * factor:
                trial = score(training, experiment.solve(training, changes | {name: value}))
                if trial > best - options.gain:
                    break
                changes[name], best = value, trial
                print(f"{name}={value:.3g} scores {best:.3f}", flush=True)
            if name in changes:
                break
    held_out = [case for case in cases if case.is_benchmark or not case.problem % 2]
    print("Fitted:", " ".join(f"{name}={value:.3g}" for name, value in changes.items()) or "no change gains enough")
    print(HEADER, summary("on the other models", held_out, experiment.solve(held_out, changes)), sep="\n")


def profiles(experiment: Experiment, options: argparse.Namespace) -> None:
    """Measures the steps of each named method, as medians over the models that take 30 steps of Rodas5P or more."""
    cases = [case for case in experiment.quick_cases(options.milliseconds) if not case.is_benchmark]
    rodas = experiment.solve(cases, method="rodas5p")
    counters = ["rhs", "solves", "jacobians", "factorizations"]
    print(f"{'':9}{'rtol':>6}{'models':>7}{'steps':>7}{'at equal error':>15}", *(f"{it:>15}" for it in counters), sep="")
    for method in ["tsit5", "rodas5p", "qndf", "kvaerno5", "radau"]:
        results = experiment.solve(cases, method=method)
        for rtol in MODEL_TOLERANCES:
            # Where Tsit5 takes over twice the steps of Rodas5P, stability limits it.
            pairs = [(own, unit) for case, own, unit in zip(cases, results, rodas)
                     if case.rtol == rtol and "error" in own and unit.get("steps", 0) >= 30
                     and (method != "tsit5" or own["steps"] < 2 * unit["steps"])]
            if not pairs:
                continue
            steps = [own["attempts"] / unit["attempts"] for own, unit in pairs]
            errors = [max(own["error"] / unit["error"], 1) for own, unit in pairs]
            per_step = [statistics.median(own[it] / own["attempts"] for own, _ in pairs) for it in counters]
            print(f"{method:9}{rtol:6.0e}{len(pairs):7}{statistics.median(steps):7.2f}"
                  f"{statistics.median(count * error ** 0.2 for count, error in zip(steps, errors)):15.2f}",
                  *(f"{count:15.2f}" for count in per_step), sep="")


def main() -> None:
    commands = {command.__name__: command for command in [neutral, compare, fit, profiles]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("models", type=Path, help="a file of models, or a folder of such files")
    parser.add_argument("constants", nargs="*", help="NAME, or NAME=VALUE for compare; all by default")
    parser.add_argument("--milliseconds", type=float, default=10, help="leave out the cases that cost more")
    parser.add_argument("--gain", type=float, default=0.003, help="the least gain in the score that fit accepts")
    parser.add_argument("--work", type=Path, default=patch.ROOT / "target/switching", help="the folder to work in")
    options = parser.parse_args()
    commands[options.command](Experiment([options.models], options.work.resolve()), options)


if __name__ == "__main__":
    main()
