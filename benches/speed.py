"""Runs mlefit and each peer in turn, checks that they agree, and prints a Markdown table."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from peers import NAMES
from workloads import WORKLOADS, Workload

HERE = Path(__file__).resolve().parent
#: No further round starts once the peers have taken so many seconds.
PATIENCE = 8


@dataclass(frozen=True)
class Timing:
    seconds: float
    estimates: list[float]


def timed(command: list[str]) -> tuple[float, bytes]:
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        subprocess.run(command, stdout=out, stderr=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - start
        out.seek(0)
        return seconds, out.read()


def peak_megabytes(command: list[str]) -> float:
    """From GNU time: a child forked from Python would count Python's own memory."""
    run = subprocess.run(["time", "-f", "%M", *command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    return int(run.stderr.split()[-1]) * 1024 / 1e6


def ours(binary: str, workload: Workload, file: Path) -> Timing:
    """The time is that of the slower output: the default text, or JSON."""
    seconds, output = timed([binary, *workload.arguments(file)])
    seconds = max(seconds, timed([binary, *workload.arguments(file, "text")])[0])
    result = json.loads(output)
    parameters = {entry["name"]: entry for entry in result.get("groups", [result])[0]["parameters"]}
    key = "lower" if workload.name == "bootstrap" else "estimate"
    return Timing(seconds, [parameters[name][key] for name in workload.compared])


def theirs(peer: str, workload: Workload, file: Path, expected: Timing) -> float:
    in_r = peer.startswith("R:")
    command = ["Rscript", HERE / "peers.R", peer[2:]] if in_r else [sys.executable, HERE / "peers.py", peer]
    # A peer may print its own log first.
    printed = subprocess.check_output([*map(str, command), str(file)], stderr=subprocess.DEVNULL)
    timing = Timing(**json.loads(printed.splitlines()[-1]))
    for mine, other in zip(expected.estimates, timing.estimates, strict=True):
        if not abs(mine / other - 1) <= workload.tolerance:
            sys.exit(f"{workload.name}: mlefit gives {mine}, and {peer} gives {other}")
    return timing.seconds


def has_r() -> bool:
    check = ["Rscript", "-e", "library(data.table); library(survival); library(mgcv); library(glmnet)"]
    return (
        shutil.which("Rscript") is not None and subprocess.run(check, capture_output=True, check=False).returncode == 0
    )


def row(options: argparse.Namespace, workload: Workload, with_r: bool) -> list[str]:
    file = workload.file(options.data)
    first = ours(options.binary, workload, file)
    mine: list[float] = []
    peers: dict[str, list[float]] = {peer: [] for peer in workload.peers if with_r or not peer.startswith("R:")}
    while len(mine) < options.rounds and sum(map(sum, peers.values())) < PATIENCE:
        for peer, seconds in peers.items():
            seconds.append(theirs(peer, workload, file, first))
        mine.append(median(ours(options.binary, workload, file).seconds for _ in range(3)))
    cells = [workload.title, f"{median(mine):.3f}", "", ""]
    if peers:
        best = min(peers, key=lambda peer: median(peers[peer]))
        ratio = median(other / own for other, own in zip(peers[best], mine, strict=True))
        cells[2:] = [f"{NAMES[best]} {median(peers[best]):.2f}", f"{ratio:.1f}x"]
    cells.append(f"{peak_megabytes([options.binary, *workload.arguments(file)]):.0f}")
    if options.growth:
        large = workload.file(options.data, 10)
        cells.append(f"{min(ours(options.binary, workload, large).seconds for _ in range(2)) / median(mine):.1f}x")
        cells.append(f"{peak_megabytes([options.binary, *workload.arguments(large)]):.0f}")
        large.unlink()
    return cells


def show(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def show_header(names: list[str]) -> None:
    print()
    show(names)
    show(["---"] + ["---:"] * (len(names) - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads to run; by default all")
    parser.add_argument("--binary", required=True)
    parser.add_argument("--data", type=Path, required=True, help="where the files are kept")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-r", action="store_true")
    parser.add_argument("--growth", action="store_true", help="also run each at ten times the rows")
    options = parser.parse_args()
    options.data.mkdir(parents=True, exist_ok=True)
    chosen = [workload for workload in WORKLOADS if not options.names or workload.name in options.names]
    with_r = not options.no_r and has_r()

    growth = ["time at ten times the rows", "peak MB there"] if options.growth else []
    show_header(["workload", "mlefit (s)", "fastest peer (s)", "ratio", "peak MB", *growth])
    for workload in chosen:
        show(row(options, workload, with_r))
    iris = [options.binary, "regress", "Petal.Length ~ Sepal.Length", str(HERE.parent / "data" / "iris.csv")]
    print(f"\nAn iris fit takes {1000 * median(timed(iris)[0] for _ in range(50)):.1f} ms as a whole process.")


if __name__ == "__main__":
    main()
