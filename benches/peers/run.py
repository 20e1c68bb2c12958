"""Runs zodmc and its peers on the same densities, and adds a row to a CSV file after each run.

Runs that the file already holds are skipped, so a stopped benchmark carries on where it was.
With --again they are run anew; the report uses the last row of each seed.
"""

import argparse
import csv
from dataclasses import asdict, fields
from itertools import product
from pathlib import Path

from measure import Row, measure
from problems import DEFINITIONS, SUITE, Problem
from samplers import SAMPLERS


def finished(output: Path) -> set[tuple[str, str, int]]:
    if not output.exists():
        return set()
    with output.open(newline="") as file:
        return {(row["model"], row["sampler"], int(row["seed"])) for row in csv.DictReader(file)}


def append(output: Path, row: Row) -> None:
    cells = {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in asdict(row).items()}
    with output.open("a", newline="") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Row)], lineterminator="\n")
        if file.tell() == 0:
            writer.writeheader()
        writer.writerow(cells)


def describe(row: Row) -> str:
    verdict = row.status if row.status != "done" else "right" if row.right else "WRONG"
    own = "" if row.own_seconds is None else f" ({row.own_seconds:.3f} own)"
    text = f"{verdict:7}{row.model:13}{row.sampler:18}{row.evaluations:>11,} evaluations"
    text += f"{row.cpu_seconds:9.3f} s{own}"
    if row.status == "done":
        text += f", {row.effective_draws:,.0f} effective, event off by {row.worst_event_error:.4f}"
    if row.log_z_miss is not None:
        text += f", log Z {row.log_z_miss:+.3f}"
    if row.log_z_error is not None:
        text += f" (stated ±{row.log_z_error:.3f})"
    return f"{text} {row.warnings}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    models = [*DEFINITIONS, "paper", "classic", "real", "planets"]
    parser.add_argument("output", type=Path, help="the CSV file")
    parser.add_argument("--models", nargs="+", choices=models, default=models, metavar="NAME")
    parser.add_argument("--samplers", nargs="+", choices=[*SAMPLERS, "zodmc"], default=SAMPLERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--cap", type=float, help="CPU seconds a run, in place of each peer's own")
    parser.add_argument("--again", action="store_true", help="repeat runs that the file holds")
    parser.add_argument("--suite", type=Path, default=SUITE, help="the folder of model files")
    arguments = parser.parse_args()

    problems = [Problem(name, arguments.suite) for name in DEFINITIONS]
    problems = [p for p in problems if {p.name, p.group} & set(arguments.models)]
    samplers = [name for given in arguments.samplers for name in SAMPLERS if name.startswith(given)]
    skipped = set() if arguments.again else finished(arguments.output)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    # The samplers take turns on each model, so that they meet the machine in the same state.
    for seed, problem, sampler in product(arguments.seeds, problems, samplers):
        if (problem.name, sampler, seed) not in skipped:
            for row in measure(problem, sampler, seed, arguments.cap):
                append(arguments.output, row)
                print(describe(row), flush=True)


if __name__ == "__main__":
    main()
