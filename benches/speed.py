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

from workloads import WORKLOADS, Workload

HERE = Path(__file__).resolve().parent
FLOORS = ("gamma", "linear", "logistic")


@dataclass(frozen=True)
class Timing:
    seconds: float
    estimates: list[float]


def timed(command: list[str]) -> tuple[float, bytes]:
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        subprocess.run(command, stdout=out, check=True)
        seconds = time.perf_counter() - start
        out.seek(0)
        return seconds, out.read()


def peak_megabytes(command: list[str], piped: Path | None = None) -> float:
    """From GNU time: a child forked from Python would count Python's own memory."""
    feeder = subprocess.Popen(["cat", piped], stdout=subprocess.PIPE) if piped else None
    run = subprocess.run(
        ["time", "-f", "%M", *command], stdin=feeder.stdout if feeder else None, capture_output=True, check=True
    )
    return int(run.stderr.split()[-1]) * 1024 / 1e6


def ours(binary: str, workload: Workload, file: Path) -> Timing:
    seconds, output = timed([binary, *workload.arguments(file)])
    result = json.loads(output)
    parameters = {entry["name"]: entry for entry in result.get("groups", [result])[0]["parameters"]}
    key = "lower" if workload.name == "bootstrap" else "estimate"
    return Timing(seconds, [parameters[name][key] for name in workload.compared])


def theirs(command: list[str], workload: Workload, file: Path, expected: Timing) -> float:
    peer = Timing(**json.loads(subprocess.check_output([*command, workload.name, str(file)])))
    for mine, other in zip(expected.estimates, peer.estimates, strict=True):
        if not abs(mine / other - 1) <= workload.tolerance:
            sys.exit(f"{workload.name}: mlefit gives {mine}, and {command[-1]} gives {other}")
    return peer.seconds


def has_r() -> bool:
    check = ["Rscript", "-e", "library(data.table); library(survival)"]
    return (
        shutil.which("Rscript") is not None and subprocess.run(check, capture_output=True, check=False).returncode == 0
    )


def row(options: argparse.Namespace, workload: Workload, with_r: bool) -> list[str]:
    file = workload.file(options.data)
    first = ours(options.binary, workload, file)
    mine: list[float] = []
    peer: list[float] = []
    floor: list[float] = []
    for _ in range(options.rounds):
        peer.append(theirs([sys.executable, str(HERE / "peers.py")], workload, file, first))
        mine.append(median(ours(options.binary, workload, file).seconds for _ in range(3)))
        if workload.name in FLOORS:
            floor.append(median(timed([options.floor, str(file)])[0] for _ in range(3)))
    r = theirs(["Rscript", str(HERE / "peers.R")], workload, file, first) if with_r and workload.has_r else None
    return [
        workload.title,
        f"{median(mine):.3f}",
        f"{workload.peer} {median(peer):.2f}",
        f"{median(other / own for other, own in zip(peer, mine, strict=True)):.1f}x",
        f"{workload.target}x",
        f"{r / median(mine):.0f}x" if r else "",
        f"{median(mine) / median(floor):.1f}" if floor else "",
        f"{peak_megabytes([options.binary, *workload.arguments(file)]):.0f}",
    ]


def growth_row(options: argparse.Namespace, workload: Workload) -> list[str]:
    small, large = workload.file(options.data), workload.file(options.data, 10)
    seconds = [median(ours(options.binary, workload, file).seconds for _ in range(3)) for file in (small, large)]
    memory = f"{peak_megabytes([options.binary, *workload.arguments(large)]):.0f}"
    if workload.name in ("gamma", "linear"):
        memory += f" ({peak_megabytes([options.binary, *workload.arguments(Path('-'))], large):.0f} from a pipe)"
    large.unlink()
    return [workload.title, f"{seconds[1] / seconds[0]:.1f}x", memory]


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
    parser.add_argument("--floor", required=True, help="the program that only parses a file")
    parser.add_argument("--data", type=Path, required=True, help="where the files are kept")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-r", action="store_true")
    parser.add_argument("--growth", action="store_true", help="also run each at ten times the rows")
    options = parser.parse_args()
    options.data.mkdir(parents=True, exist_ok=True)
    chosen = [workload for workload in WORKLOADS if not options.names or workload.name in options.names]
    with_r = not options.no_r and has_r()

    show_header(["workload", "mlefit (s)", "peer (s)", "ratio", "target", "ratio to R", "over parsing", "peak MB"])
    for workload in chosen:
        show(row(options, workload, with_r))
    iris = [options.binary, "regress", "Petal.Length ~ Sepal.Length", str(HERE.parent / "data" / "iris.csv")]
    print(f"\nAn iris fit takes {1000 * median(timed(iris)[0] for _ in range(50)):.1f} ms as a whole process.")
    if options.growth:
        show_header(["at ten times the rows", "time", "peak MB"])
        for workload in chosen:
            show(growth_row(options, workload))


if __name__ == "__main__":
    main()
