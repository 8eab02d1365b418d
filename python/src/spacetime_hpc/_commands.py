"""What users call: solve, sweep, reduce and open."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from ._errors import BadInput, Error, NotConverged, SolverWarning
from ._files import AnyPath, Scratch, StoredFile, absolute
from ._model import Model
from ._problem import Problem, ProblemFile
from ._program import Launcher, Outcome, Program, count
from ._result import Result

Overrides = Mapping[str, Any]
Variations = Mapping[str, Iterable[Any]] | Iterable[Overrides]

# The same as the program's `study`.
_MOST_RUNS = 100_000


def solve(
    problem: Problem,
    *,
    set: Overrides | None = None,
    ranks: int = 1,
    output: AnyPath | None = None,
    launcher: Launcher = None,
    progress: bool = True,
) -> Result:
    """Solves a problem: the path of a problem file, or a dict with the same keys, which may hold arrays.

    set: dotted keys to override, as in `{"parameters.h": 50}`.
    ranks: the number of MPI ranks.
    output: the result's file. Without it the file is temporary, and lasts as long as the result.
    launcher: what starts the ranks; by default "mpirun -n {ranks}", and nothing for one rank.
    progress: whether a run of more than two seconds shows its progress.

    Raises `BadInput`, `NotConverged` or `Failed`. The report's warnings are issued as `SolverWarning`.
    """
    program, scratch = Program(ranks, launcher), Scratch()
    with _tidied([scratch]) as inputs:
        call = ProblemFile(problem, inputs).arguments(set)
        path = scratch.new("result.h5") if output is None else absolute(output, "output")
        [(_, outcome)] = program.run_all([[*call, f"--output={path}"]], 1, progress)
        result = _result_of(outcome, scratch if output is None else None)
        if (error := _concluded(outcome, result, inputs)) is not None:
            raise error
    assert result is not None
    return result


@overload
def sweep(
    problem: Problem,
    vary: Variations,
    *,
    jobs: int = ...,
    set: Overrides | None = ...,
    ranks: int = ...,
    output: AnyPath | None = ...,
    launcher: Launcher = ...,
    progress: bool = ...,
    errors: Literal["raise"] = ...,
) -> list[Result]: ...
@overload
def sweep(
    problem: Problem,
    vary: Variations,
    *,
    jobs: int = ...,
    set: Overrides | None = ...,
    ranks: int = ...,
    output: AnyPath | None = ...,
    launcher: Launcher = ...,
    progress: bool = ...,
    errors: Literal["return"],
) -> list[Result | Error]: ...
def sweep(
    problem: Problem,
    vary: Variations,
    *,
    jobs: int = 1,
    set: Overrides | None = None,
    ranks: int = 1,
    output: AnyPath | None = None,
    launcher: Launcher = None,
    progress: bool = True,
    errors: str = "raise",
) -> list[Any]:
    """Solves a problem many times, and returns the results in order.

    vary: a dict of lists, for every combination with the last key changing fastest; or a list of dicts, one per run.
    jobs: how many runs go on at a time, each on `ranks` ranks.
    output: a folder for the results `0.h5`, `1.h5`, ... Without it they are temporary.
    errors: with "raise", the first exception stops all the runs. With "return" it takes its result's place in the list.

    The other arguments are those of `solve`.
    """
    if errors not in ("raise", "return"):
        raise BadInput(f'errors must be "raise" or "return", not {errors!r}')
    samples, jobs = _samples(vary), count(jobs, "jobs")
    program, scratches = Program(ranks, launcher), [Scratch() for _ in samples]
    results: list[Result | Error | None] = [None] * len(samples)
    with _tidied(scratches) as inputs:
        file = ProblemFile(problem, inputs)
        common = file.arguments(set)
        calls = [common + file.arguments(sample)[1:] for sample in samples]
        folder = None if output is None else _made(output)
        for index, scratch in enumerate(scratches):
            path = folder / f"{index}.h5" if folder else scratch.new("result.h5")
            calls[index].append(f"--output={path}")
        with closing(program.run_all(calls, jobs, progress)) as outcomes:
            for index, outcome in outcomes:
                result = _result_of(outcome, None if folder else scratches[index])
                if result is not None:
                    result.close()
                error = _concluded(outcome, result, inputs, f"run {index}, with {samples[index]!r:.200}: ")
                if error is not None and errors == "raise":
                    raise error
                results[index] = error or result
    return results


def reduce(
    problem: Problem,
    *,
    set: Overrides | None = None,
    ranks: int = 1,
    output: AnyPath | Iterable[AnyPath] | None = None,
    launcher: Launcher = None,
    progress: bool = True,
) -> Model:
    """Turns a linear problem into a small state-space model.

    output: one or more files to write it to, ending in .h5, .mat, .cir or .csv.

    The other arguments and the exceptions are those of `solve`.
    """
    program = Program(ranks, launcher)
    if isinstance(output, str) or not isinstance(output, Iterable):
        output = [] if output is None else [output]
    with _tidied([]) as scratch:
        call = ["reduce", *ProblemFile(problem, scratch).arguments(set)]
        paths = [scratch.new("model.h5"), *(absolute(path, "output") for path in output)]
        [(_, outcome)] = program.run_all([[*call, *(f"--output={path}" for path in paths)]], 1, progress)
        model = None
        if outcome.report is not None:
            model = Model._of(StoredFile(outcome.report["files"][0]))
            model.report["files"] = outcome.report["files"][1:]
        if (error := _concluded(outcome, model, scratch)) is not None:
            raise error
    assert model is not None
    return model


# `Any` stands for `Model`, so that type checkers do not ask those who open a result to rule that out.
def open(path: AnyPath) -> Result | Any:
    """Opens a stored result of any released format, or a reduced model's .h5 file as a `Model`. It needs no program."""
    stored = StoredFile(path)
    if not stored.report.get("converged", True):
        message = f"{stored.path} is from a run that did not converge, so its values may be far off"
        warnings.warn(message, SolverWarning, stacklevel=2)
    return Model._of(stored) if stored.is_model else Result(stored)


@contextmanager
def _tidied(results: Sequence[Scratch]) -> Iterator[Scratch]:
    """Gives a folder for one call's own files. It removes the results' folders too, if the call gives no result.

    Left to the garbage collector they would last as long as the traceback, which a notebook keeps.
    """
    scratch = Scratch()
    try:
        yield scratch
    except BaseException as error:
        for folder in () if isinstance(error, NotConverged) else results:
            folder.remove()
        raise
    finally:
        scratch.remove()


def _made(output: AnyPath) -> Path:
    folder = absolute(output, "output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise BadInput(f"output: the folder {output} cannot be made ({cause.strerror})") from None
    return folder


def _result_of(outcome: Outcome, scratch: Scratch | None) -> Result | None:
    if outcome.report is None:
        return None
    result = Result(StoredFile(outcome.report["file"], scratch))
    if scratch is not None:
        # Nothing can replace a temporary file.
        result.close()
    return result


def _concluded(outcome: Outcome, answer: Result | Model | None, scratch: Scratch, label: str = "") -> Error | None:
    """Issues a run's warnings at the user's call, and returns its exception, if any."""
    for warning in outcome.warnings:
        warnings.warn(label + scratch.unnamed(warning), SolverWarning, stacklevel=3)
    if outcome.error is not None:
        outcome.error.args = (label + scratch.unnamed(str(outcome.error)),)
    if isinstance(outcome.error, NotConverged):
        outcome.error.result = answer
    return outcome.error


def _samples(vary: Variations) -> list[dict[str, Any]]:
    if isinstance(vary, Mapping):
        for key, values in vary.items():
            if isinstance(values, str | Mapping) or not np.iterable(values):
                raise BadInput(f"vary: {key} needs a list of values, as in [10, 20, 50]")
        keys = list(vary)
        vary = (dict(zip(keys, values, strict=True)) for values in itertools.product(*vary.values()))
    samples: list[Any] = list(itertools.islice(vary, _MOST_RUNS + 1)) if np.iterable(vary) else [vary]
    if len(samples) > _MOST_RUNS:
        raise BadInput(f"vary: there are more runs than the limit of {_MOST_RUNS}; give fewer values")
    if not all(isinstance(sample, Mapping) for sample in samples):
        raise BadInput("vary must be a dict of lists, or a list of dicts such as a DataFrame's to_dict('records')")
    return [dict(sample) for sample in samples]
