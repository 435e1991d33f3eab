#!/usr/bin/env python3
"""One rank against two on the Brusselator, and the messages of the cube. Usage: scaling.py [K [ROUNDS]]"""

import json
import os
import subprocess
import sys
from pathlib import Path

CRATE = Path(__file__).resolve().parent.parent
# One thread for a rank, and all traffic in shared memory or on the loopback interface.
SETTINGS = {
    "RAYON_NUM_THREADS": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def build() -> dict[str, str]:
    command = ["cargo", "build", "--release", "--examples", "--message-format", "json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=CRATE, text=True).splitlines())
    return {it["target"]["name"]: it["executable"] for it in messages if it.get("executable")}


def run(ranks: int, *command: str) -> str:
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-H", f"localhost:{ranks}", "-n", str(ranks)]
    return subprocess.check_output([*launcher, *command], env=os.environ | SETTINGS, text=True)


def main(size: str = "512", rounds: str = "3") -> None:
    programs = build()
    reports: dict[int, list[dict]] = {1: [], 2: []}
    for _ in range(int(rounds)):
        for ranks, own in reports.items():
            own.append(json.loads(run(ranks, programs["brusselator"], size, "1e-6")))
            print(own[-1], flush=True)
    seconds, megabytes = ({n: min(it[key] for it in reports[n]) for n in reports} for key in ("seconds", "peak_megabytes"))
    print(f"Two ranks are {seconds[1] / seconds[2]:.2f} times as fast, each in {megabytes[2] / megabytes[1]:.2f} of the memory.")
    for ranks, cells in [(1, 48), (8, 48), (27, 48), (1, 96), (8, 96), (27, 96)]:
        print(f"\nThe cube of {cells}³ cells on {ranks} ranks:\n" + run(ranks, programs["cube"], str(cells)), end="", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
