"""Finding the program, running it once or many times side by side, and stopping it."""

import errno
import json
import os
import re
import selectors
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ._errors import BadInput, Error, Failed, NotConverged
from ._files import Scratch

Launcher = str | Sequence[str] | None

LAUNCHER = "mpirun -n {ranks}"

# Where Python is itself a task of mpirun or srun: a variable that shows it, and the variables that describe that task.
_ABOUT_THE_TASK = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte)",
    "PMIX_RANK": "PMIX_(?!MCA_)",
    "PMI_RANK": "PMI_|MPI_LOCAL",
    "PMI_PORT": "PMI_|MPI_LOCAL",
    "SLURM_STEP_NUM_TASKS": "SLURM_STEP_NUM_TASKS",
}

_PROGRESS = re.compile(r"\[ *[0-9.]+ s\] ")
# As in the program, quick work shows no progress.
_QUIET_SECONDS = 2.0
# Each signal that stops a run, and the seconds that it is given. The first asks for the best answer so far, the second
# ends a launcher with its ranks, and the third cannot be refused.
_STOPS = ((signal.SIGUSR1, 2.0), (signal.SIGTERM, 2.0), (signal.SIGKILL, 2.0))


def count(value: int, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise BadInput(f"{what} must be a whole number from 1, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class Outcome:
    """How one run ended. With exit 0 or 3 there is a report."""

    report: dict[str, Any] | None
    error: Error | None
    warnings: list[str]


class Program:
    """The program, under a launcher if one is named or there are several ranks."""

    def __init__(self, ranks: int, launcher: Launcher) -> None:
        named = os.environ.get("SPACETIME_HPC")
        path = shutil.which(named or "spacetime-hpc")
        if path is None:
            fault = f"SPACETIME_HPC is {named}, which is no program" if named else "spacetime-hpc is not on PATH"
            raise Failed(f"{fault}; install the program, or set SPACETIME_HPC to its path")
        if count(ranks, "ranks") > 1 and launcher is None:
            launcher = LAUNCHER
        try:
            words = shlex.split(launcher) if isinstance(launcher, str) else [str(word) for word in launcher or ()]
        except (TypeError, ValueError) as error:
            raise BadInput(f"launcher: {launcher!r} is no command ({error}); write as in {LAUNCHER!r}") from None
        if ranks > 1 and not any("{ranks}" in word for word in words):
            raise BadInput(f"launcher must hold {{ranks}}, as in {LAUNCHER!r}")
        self._launcher = [word.replace("{ranks}", str(ranks)) for word in words]
        self._path = os.path.abspath(path)

    def run_all(
        self, calls: Sequence[list[str]], jobs: int, progress: bool
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Runs it with each list of arguments, and gives each one's index and outcome as it ends.

        Closing the generator, or an exception within it such as Ctrl-C, stops the runs that are under way.
        """
        display = _Display(progress)
        running: dict[int, _Run] = {}
        started = 0
        with selectors.DefaultSelector() as selector:
            try:
                while started < len(calls) or running:
                    while started < len(calls) and len(running) < jobs:
                        with _ctrl_c_held_back():
                            running[started] = self._start(calls[started], has_company=min(jobs, len(calls)) > 1)
                        selector.register(running[started].messages, selectors.EVENT_READ, started)
                        started += 1
                    for key, _ in selector.select():
                        lines = running[key.data].read()
                        if lines is None:
                            selector.unregister(key.fileobj)
                            outcome = running[key.data].finish()
                            del running[key.data]
                            yield key.data, outcome
                        tally = f"{started - len(running)} of {len(calls)} runs done" if len(calls) > 1 else ""
                        if lines:
                            display.show(f"{tally}; run {key.data}: {lines[-1]}" if tally else lines[-1])
                        elif tally:
                            display.show_at_intervals(tally)
            finally:
                _stop(list(running.values()))
                display.clear()

    def _start(self, arguments: list[str], has_company: bool) -> "_Run":
        scratch, environment = Scratch(), _environment()
        if self._launcher and has_company:
            # Open MPI's launchers would bind their ranks to the same cores, and remove one another's session folders.
            apart = {"OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_orte_tmpdir_base": str(scratch.new("mpi"))}
            environment = {**apart, **environment}
        return _Run([*self._launcher, self._path, *arguments, "--json"], environment, scratch)


def _environment() -> dict[str, str]:
    """The environment in which a run is an MPI job of its own, and does not join Python's.

    It is passed on explicitly, which leaves out what mpi4py's MPI has set behind the back of `os.environ`.
    """
    dropped = [pattern for mark, pattern in _ABOUT_THE_TASK.items() if mark in os.environ]
    return {name: value for name, value in os.environ.items() if not any(re.match(each, name) for each in dropped)}


class _Run:
    """One child process."""

    def __init__(self, command: list[str], environment: dict[str, str], scratch: Scratch) -> None:
        self._scratch = scratch
        self._printed = tempfile.TemporaryFile()
        self._unfinished_line = b""
        self._said: list[str] = []
        try:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=self._printed, stderr=subprocess.PIPE, env=environment
            )
        except OSError as error:
            self._printed.close()
            if error.errno == errno.E2BIG:
                cure = "give a long table whole, as in {'tables.air': {'points': array}}, or the problem as a dict"
                raise BadInput(f"set: the values are too long for a command line; {cure}") from None
            raise Failed(f"{command[0]} cannot be started ({error.strerror}); check that it is installed") from None
        assert self.process.stderr is not None
        self.messages = self.process.stderr

    def read(self) -> list[str] | None:
        """Takes in what is waiting on standard error. Returns its lines of progress, or None at the end."""
        piece = os.read(self.messages.fileno(), 1 << 16)
        *whole, self._unfinished_line = (self._unfinished_line + (piece or b"\n")).split(b"\n")
        lines = [line.decode(errors="replace") for line in whole]
        self._said += [line for line in lines if not _PROGRESS.match(line)]
        return [line for line in lines if _PROGRESS.match(line)] if piece else None

    def finish(self) -> Outcome:
        code = self.process.wait()
        self._printed.seek(0)
        printed = self._printed.read().decode(errors="replace")
        self.close()
        report = _report_in(printed) if code in (0, 3) else None
        if report is not None:
            return Outcome(report, NotConverged(self._own_error()) if code else None, report["warnings"])
        message = self._own_error()
        # A launcher has exit codes of its own, and a 2 from it says nothing about the input.
        error = BadInput(message) if message and code == 2 else Failed(message or self._other_end(code, printed))
        error.exit_code = code
        return Outcome(
            None, error, [line.removeprefix("warning: ") for line in self._said if line.startswith("warning: ")]
        )

    def close(self) -> None:
        self._printed.close()
        self.messages.close()
        self._scratch.remove()

    def _own_error(self) -> str:
        """The program's error, without the banner that Open MPI puts after it."""
        found = re.search(r"^error: (.*?)(?=^-{20}|^error: |\Z)", "\n".join(self._said), re.MULTILINE | re.DOTALL)
        return found[1].rstrip() if found else ""

    def _other_end(self, code: int, printed: str) -> str:
        how = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"ended with exit {code}"
        return "\n".join([f"the run {how}, and gave no report", *self._said, printed]).strip()


def _report_in(printed: str) -> dict[str, Any] | None:
    """The report, among whatever a launcher or a library has printed round it."""
    for start in re.finditer(r"^\{", printed, re.MULTILINE):
        with suppress(ValueError):
            report: dict[str, Any] = json.JSONDecoder().raw_decode(printed, start.start())[0]
            if "converged" in report:
                return report
    return None


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A child inherits this, so a terminal's Ctrl-C cannot kill it in mid-write. `_stop` ends it instead."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _stop(runs: list[_Run]) -> None:
    for stop, seconds in _STOPS:
        for run in runs:
            run.process.send_signal(stop)
        deadline = time.monotonic() + seconds
        # Another Ctrl-C moves on to the next signal.
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            for run in runs:
                run.process.wait(max(0.0, deadline - time.monotonic()))
    for run in runs:
        run.close()


class _Display:
    """Progress on sys.stderr: one line that is rewritten on a terminal or in a notebook, and else a log."""

    def __init__(self, is_wanted: bool) -> None:
        self._is_wanted = is_wanted and sys.stderr is not None
        self._rewrites = self._is_wanted and ("ipykernel" in sys.modules or sys.stderr.isatty())
        self._width = 0
        self._next_time = time.monotonic() + _QUIET_SECONDS

    def show(self, line: str) -> None:
        self._next_time = time.monotonic() + _QUIET_SECONDS
        if self._rewrites:
            # A line that wrapped could not be rewritten.
            line = line[: shutil.get_terminal_size().columns - 1] if sys.stderr.isatty() else line
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)
        elif self._is_wanted:
            print(line, file=sys.stderr, flush=True)

    def show_at_intervals(self, line: str) -> None:
        if time.monotonic() >= self._next_time:
            self.show(line)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
