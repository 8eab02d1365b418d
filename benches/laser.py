"""Time a laser track, whose steps are near the explicit limit, beside forward Euler in C. Prints a Markdown table.

Forward Euler solves other discrete equations, and takes the latent heat by the capacity at the start of a step.
"""

import argparse
import math
import re
import subprocess
from pathlib import Path

from common import BINARY, PROBLEMS, ROOT, Settings, hardware, scratch_folder, short, solve, table, timed

SMALL = {
    "grid.domain": [[-2e-4, 3e-4], [-2e-4, 2e-4], [-2e-4, 0]],
    "grid.nodes": [51, 41, 21],
    "time.end": 0.0015,
    "time.steps": 533,
}
SMALL_SIZE = math.prod([51, 41, 21, 533])
FULL_SIZE = math.prod([301, 101, 51, 3556])


def implicit(binary: str, settings: Settings) -> list[float]:
    """Its seconds, the probe's last value, and the greatest value at the end."""
    seconds, report = timed(lambda: solve(PROBLEMS / "laser_track.toml", settings, Path("laser.h5"), binary=binary))
    finals = {output["name"]: output["final"] for output in report["outputs"]}
    return [seconds, finals["below"], finals["hottest"]]


def explicit(is_small: bool) -> list[float]:
    source = ROOT / "benches" / "laser_explicit.c"
    subprocess.run(["gcc", "-O3", "-march=native", "-o", "explicit", source, "-lm"], check=True)
    command = ["./explicit", "small"] if is_small else ["./explicit"]
    seconds, text = timed(lambda: subprocess.check_output(command, text=True))
    below, _, hottest = map(float, re.findall(r"\d+\.\d+", text))
    return [seconds, below, hottest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the whole track, which is 235 times the work")
    parser.add_argument("--beside", type=Path, help="another build of the program, to time as well")
    arguments = parser.parse_args()
    settings, size = ({}, FULL_SIZE) if arguments.full else (SMALL, SMALL_SIZE)
    other = arguments.beside and str(arguments.beside.resolve())
    with scratch_folder():
        runs = {"backward Euler, by sweeps": implicit(BINARY, settings)}
        if other:
            runs["the other build"] = implicit(other, settings)
        runs["forward Euler in C"] = explicit(not arguments.full)
    rows = [
        [name, short(seconds), short(1e9 * seconds / size), f"{below:.2f}", f"{hottest:.2f}"]
        for name, (seconds, below, hottest) in runs.items()
    ]
    print(hardware() + "\n")
    print(table(["solver", "s", "ns per node and step", "probe at the end", "hottest at the end"], rows))


if __name__ == "__main__":
    main()
