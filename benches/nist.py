"""Prints the table of accuracy on NIST's Statistical Reference Datasets.

usage: python benches/nist.py FOLDER [BINARY]

FOLDER has each problem's data as CSV with NIST's column names: `linear_NAME.csv` for the linear problems, and
`NAME.csv` for the others. Its `nonlinear.json` maps each NAME to its `model` and its `parameters`, which give each
parameter's two starts, certified value and certified standard deviation.
"""

import csv
import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

#: The powers of x in each polynomial. Longley has six columns instead.
POWERS = {
    "norris": range(2),
    "pontius": range(3),
    "noint1": range(1, 2),
    "noint2": range(1, 2),
    "filip": range(11),
    **{f"wampler{number}": range(6) for number in range(1, 6)},
}
#: A fit counts as solved if its worst estimate has this many digits right.
SOLVED_DIGITS = 4
#: A double has no more.
MAX_DIGITS = 16.0


def estimates(binary: str, *arguments: str) -> dict[str, float]:
    """Empty if there is no result."""
    run = subprocess.run([binary, *arguments, "--format", "json"], capture_output=True, text=True, check=False)
    return (
        {} if run.returncode else {entry["name"]: entry["estimate"] for entry in json.loads(run.stdout)["parameters"]}
    )


def digits(found: list[float], exact: list[Fraction]) -> float:
    if len(found) != len(exact) or None in found:
        return 0.0
    worst = max(abs(Fraction(value) / truth - 1) for value, truth in zip(found, exact, strict=True))
    return min(MAX_DIGITS, -math.log10(worst)) if worst else MAX_DIGITS


def exact_least_squares(design: list[list[Fraction]], response: list[Fraction]) -> list[Fraction]:
    """The normal equations, solved in rational numbers by Gauss-Jordan elimination."""
    rows = [[*row, value] for row, value in zip(design, response, strict=True)]
    size = len(design[0])
    system = [[sum((row[i] * row[j] for row in rows), Fraction()) for j in range(size + 1)] for i in range(size)]
    for pivot in range(size):
        top = system[pivot] = [entry / system[pivot][pivot] for entry in system[pivot]]
        for other in set(range(size)) - {pivot}:
            system[other] = [
                entry - system[other][pivot] * above for entry, above in zip(system[other], top, strict=True)
            ]
    return [row[-1] for row in system]


def linear(binary: str, file: Path) -> float:
    with file.open(newline="") as text:
        rows = [{name: Fraction(cell) for name, cell in row.items()} for row in csv.DictReader(text)]
    if powers := POWERS.get(file.stem.removeprefix("linear_")):
        terms = ["1" if 0 in powers else "0", *(f"I(x^{power})" for power in powers if power)]
        design = [[row["x"] ** power for power in powers] for row in rows]
    else:
        terms = [name for name in rows[0] if name != "y"]
        design = [[Fraction(1), *(row[name] for name in terms)] for row in rows]
    found = estimates(binary, "regress", "y ~ " + " + ".join(terms), str(file))
    return digits(list(found.values()), exact_least_squares(design, [row["y"] for row in rows]))


def nonlinear(binary: str, folder: Path) -> list[float]:
    scores = []
    for name, problem in json.loads((folder / "nonlinear.json").read_text()).items():
        parameters = problem["parameters"]
        for which in (0, 1):
            start = ",".join(f"{parameter}={values[which]}" for parameter, values in parameters.items())
            found = estimates(binary, "mle", problem["model"], str(folder / f"{name}.csv"), "--start", start)
            certified = [Fraction(values[2]) for values in parameters.values()]
            scores.append(digits([found[parameter] for parameter in parameters if parameter in found], certified))
    return scores


def main(folder: Path, binary: str) -> None:
    print("| problems | solved | fewest digits |\n| --- | ---: | ---: |")
    for title, scores in [
        ("linear", [linear(binary, file) for file in sorted(folder.glob("linear_*.csv"))]),
        ("nonlinear, from two starts each", nonlinear(binary, folder)),
    ]:
        print(f"| {title} | {sum(score >= SOLVED_DIGITS for score in scores)} of {len(scores)} | {min(scores):.1f} |")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) == 3 else "target/release/mlefit")
