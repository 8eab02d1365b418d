"""Strong and weak scaling under a meter that simulates a core for each rank. Prints a table, and draws it."""

import argparse
import json
import subprocess
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
from common import (
    BINARY,
    CASES,
    DATA,
    PROBLEMS,
    ROOT,
    Settings,
    arguments_of,
    hardware,
    scratch_folder,
    short,
    table,
    tetrahedra,
    with_data,
)

RANKS = (1, 4, 16, 64)
SWIRL = {"time.steps": 65536, "solver.basis": "full"}


def metered(meter: Path, problem: str | Path, settings: Settings, ranks: int) -> tuple[float, int]:
    """The simulated seconds, and the multigrid cycles."""
    settings = {**settings, "output.solution": False, "output.snapshots": []}
    command = [str(meter), str(ranks), BINARY, *arguments_of(problem, settings, Path("metered.h5"))]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    figures = json.loads(run.stderr.rpartition("rankmeter:")[2])
    return figures["seconds"], json.loads(run.stdout)["counts"]["multigrid_cycles"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meter", type=Path, default=ROOT / "benches" / "rankmeter" / "rankmeter.sh")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "images" / "scaling.png")
    options = parser.parse_args()
    meter, picture = options.meter.resolve(), options.picture.resolve()
    figure, (strong, weak) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    rows = []

    def curve(name: str, problem: str | Path, runs: Sequence[tuple[int, Settings]]) -> tuple[list[int], list[float]]:
        times, cycles = zip(*(metered(meter, problem, settings, ranks) for ranks, settings in runs), strict=True)
        ranks, gains = [count for count, _ in runs], [times[0] / time for time in times]
        columns: list[Sequence[float]] = [ranks, times, gains, cycles]
        rows.append([name, *(", ".join(map(short, column)) for column in columns)])
        return ranks, gains

    with scratch_folder():
        cases: list[tuple[str, str | Path, Settings, Sequence[int]]] = [
            ("heat3d_source 4096, 2^24 steps", "heat3d_source", {"grid.nodes": 4096, "time.steps": 2**24}, RANKS),
            ("swirl3d 128, full basis", "swirl3d", {**SWIRL, "grid.nodes": 128}, RANKS),
            ("packaged chip, 177 x 177 x 21", PROBLEMS / "chip.toml", {"grid.refine": 2}, RANKS),
            ("206,367 unknowns in tetrahedra", tetrahedra(), {}, RANKS[:3]),
        ]
        if (DATA / "anemometer").is_dir():
            anemometer = with_data(CASES / "anemometer.toml")
            cases.append(("anemometer", anemometer, {}, (1, 4, 8)))
            cases.append(("anemometer, direct solver", anemometer, {"solver.linear": "direct"}, (1, 4, 8)))
        for name, problem, settings, counts in cases:
            strong.plot(*curve(name, problem, [(ranks, settings) for ranks in counts]), "o-", label=name)
        growing: list[tuple[str, str, list[tuple[int, Settings]]]] = [
            ("heat3d_source, 2^18 steps per rank", "heat3d_source", [(n, {"time.steps": n * 2**18}) for n in RANKS]),
            (
                "swirl3d, 32^3 nodes per rank",
                "swirl3d",
                [(n**3, {**SWIRL, "grid.nodes": 32 * n}) for n in (1, 2, 3, 4)],
            ),
        ]
        for name, problem, runs in growing:
            weak.plot(*curve(name, problem, runs), "o-", label=name)

    strong.plot(RANKS, RANKS, ":", color="grey", label="ideal")
    strong.set(title="Strong scaling (simulated)", ylabel="speed-up", xscale="log", yscale="log")
    strong.set_yticks(RANKS, [str(count) for count in RANKS])
    weak.set(title="Weak scaling (simulated)", ylabel="efficiency", xscale="log", ylim=(0, 1.1))
    for plot in (strong, weak):
        plot.set_xticks(RANKS, [str(count) for count in RANKS])
        plot.set_xlabel("ranks")
        plot.minorticks_off()
        plot.legend(fontsize="x-small")
    figure.savefig(picture, dpi=80)
    print(f"Hardware: {hardware()}\n")
    print(table(["case", "ranks", "simulated s", "one rank's time over that", "multigrid cycles"], rows), end="")


if __name__ == "__main__":
    main()
