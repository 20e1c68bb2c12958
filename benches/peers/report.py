"""Turns the CSV file of run.py into Markdown tables, and a plot."""

import argparse
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from problems import DEFINITIONS, EFFECTIVE_DRAWS

# One sampler's run on one model; None where the file has none.
Run = Any
Runs = dict[str, dict[str, Run]]

OURS = {
    "zodmc-file": "zodmc, model file",
    "zodmc-cheap": "zodmc, NumPy, expensive=False",
    "zodmc-default": "zodmc, NumPy",
    "zodmc-expensive": "zodmc, NumPy, expensive=True",
}
PEERS = (
    "nautilus",
    "nautilus-unbiased",
    "dynesty",
    "ultranest",
    "pocomc",
    "emcee",
    "blackjax",
    "pyvbmc",
    "nessai",
)


def load(path: Path) -> Runs:
    frame = pd.read_csv(path, dtype={"warnings": str}).fillna({"warnings": ""})
    frame = frame.drop_duplicates(["model", "sampler", "seed"], keep="last")
    # A capped run had not made its draws by then, so its speed is below this.
    frame["speed"] = frame.effective_draws.fillna(EFFECTIVE_DRAWS) / frame.cpu_seconds
    frame["cost"] = frame.evaluations * (EFFECTIVE_DRAWS / frame.effective_draws).clip(lower=1)
    runs: Runs = {model: {} for model in DEFINITIONS if model in set(frame.model)}
    for (model, sampler), seeds in frame.groupby(["model", "sampler"]):
        runs[str(model)][str(sampler)] = typical(list(seeds.itertuples()), sampler in OURS)
    return runs


def typical(seeds: list[Run], ours: bool) -> Run:
    """The run of median speed. A peer is judged by its right seeds, and zodmc by its wrong ones."""
    telling = [run for run in seeds if run.right != ours] or seeds
    return sorted(telling, key=lambda run: run.speed)[len(telling) // 2]


def short(number: float, digits: int = 3) -> str:
    return "" if math.isnan(number) else f"{float(f'{number:.{digits}g}'):,.10g}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cell(run: Run, number: str) -> str:
    if run is None:
        return ""
    if run.status != "done":
        return str(run.status)
    return short(getattr(run, number)) + ("" if run.right else " (wrong)")


def ratio(run: Run, other: Run, number: str) -> str:
    """Only between two right answers."""
    both = all(one is not None and one.right for one in (run, other))
    return short(getattr(run, number) / getattr(other, number), 2) if both else ""


def speed_row(model: str, runs: dict[str, Run]) -> list[str]:
    """A capped peer gets the benefit of the doubt: that it was about to finish, and be right."""
    peers = [runs[name] for name in PEERS if name in runs]
    rivals = [run for run in peers if run.right or run.status == "capped"]
    best = max(rivals, key=lambda run: run.speed, default=None)
    ours = [runs.get(name) for name in ("zodmc-file", "zodmc-default")]
    cells = [model, *(cell(run, "speed") for run in ours)]
    if best is None:
        return [*cells, "none", "", ""]
    leads = [short(run.speed / best.speed, 2) if run and run.right else "" for run in ours]
    if best.right:
        return [*cells, f"{short(best.speed)} ({best.sampler})", *leads]
    return [*cells, f"under {short(best.speed, 2)}", *(lead and f"over {lead}" for lead in leads)]


def cost_row(model: str, runs: dict[str, Run]) -> list[str]:
    ours, default, unbiased = (runs.get(name) for name in ("zodmc-expensive", *PEERS[:2]))
    return [
        model,
        *(cell(run, "cost") for run in (ours, default, unbiased)),
        *(ratio(ours, run, "cost") for run in (default, unbiased)),
        *(cell(run, "own_seconds") for run in (ours, default)),
    ]


def full_row(run: Run) -> list[str]:
    verdict = run.status if run.status != "done" else "right" if run.right else "wrong"
    counts = (run.cpu_seconds, run.own_seconds, run.evaluations, run.effective_draws)
    errors = [short(error, 2) for error in (run.worst_event_error, run.log_z_miss)]
    return [run.model, run.sampler, *map(short, counts), *errors, f"{verdict} {run.warnings}"]


def tables(runs: Runs, full: bool) -> str:
    speed = ["model", "model file", "NumPy", "best right peer", "file / peer", "NumPy / peer"]
    cost = ["model", "zodmc", "nautilus", "nautilus, unbiased", "ratio", "ratio, unbiased"]
    cost += ["zodmc's own CPU s", "nautilus's own CPU s"]
    parts = [
        table("Effective draws a CPU second", speed, (speed_row(*it) for it in runs.items())),
        table("Evaluations for 10,000 draws", cost, (cost_row(*it) for it in runs.items())),
    ]
    if full:
        header = ["model", "sampler", "CPU s", "own CPU s", "evaluations", "effective draws"]
        header += ["worst event error", "log Z error", "verdict"]
        every = (full_row(run) for model in runs.values() for run in model.values())
        parts.append(table("Every run", header, every))
    return "\n\n".join(parts)


def plot(runs: Runs, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1.8 + 0.3 * len(runs)), dpi=120, layout="constrained")
    axes = figure.subplots()
    colours = ["#08306b", "#8fc1e3", "#2f7fc1", "#17becf"]
    colours += ["#d55e00", "#e69f00", "#009e73", "#cc79a7", "#555", "#7b3294", "#8c564b", "#bcbd22"]
    samplers = [*OURS, *(name for name in PEERS if name != "nautilus-unbiased")]
    for sampler, colour in zip(samplers, colours, strict=True):
        if any(sampler in model for model in runs.values()):
            axes.plot([], [], "o", color=colour, label=OURS.get(sampler, sampler))
        for row, model in enumerate(runs.values()):
            if (run := model.get(sampler)) and run.status != "failed":
                marker = "o" if run.right else "3" if run.status == "capped" else "x"
                axes.plot(run.speed, row, marker, color=colour)
    axes.plot([], [], "kx", label="wrong")
    axes.plot([], [], "k3", label="capped: slower than this")
    axes.set_xscale("log")
    axes.set_xlabel("effective draws a CPU second, one thread")
    axes.set_yticks(range(len(runs)), list(runs))
    axes.invert_yaxis()
    axes.grid(color="#e6e6e6")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file")
    parser.add_argument("--plot", type=Path, help="a .png or .svg file to draw")
    parser.add_argument("--full", action="store_true", help="also list every run")
    arguments = parser.parse_args()
    runs = load(arguments.results)
    print(tables(runs, arguments.full))
    if arguments.plot:
        plot(runs, arguments.plot)


if __name__ == "__main__":
    main()
