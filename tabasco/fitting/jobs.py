"""Many refits at once: on this machine's cores or on a Dask cluster, saved as they finish.

A task's result depends on its number and on nothing else, so it does not matter who runs it, or how often.
"""

import hashlib
import logging
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tabasco.common.arguments import as_whole
from tabasco.common.errors import InputError, TabascoError
from tabasco.common.extras import import_extra
from tabasco.common.threads import as_they_finish, one_of_many, plain_algebra
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.methods import AnyObjective, objective_for
from tabasco.gis_io.writing import replace_file
from tabasco.model.model import Model
from tabasco.network import Network

_log = logging.getLogger(__name__)

Result = dict[str, Any]
Task = Callable[..., Result]
"""Called with an objective, the estimates, its own number, and the job's arguments. It returns arrays and numbers."""


@dataclass(frozen=True)
class Workers:
    """Workers say where refits run: in threads on this machine, or on a Dask cluster.

    The results do not depend on the choice.

    Parameters
    ----------
    count : int, optional
        The number of threads here. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, such as "tcp://host:8786", in place of a `count`. It needs the extra
        `tabasco[dask]`.
    checkpoint : path, optional
        A folder in which each refit is kept until the job ends. The same job, run again, resumes from there.

    Examples
    --------
    >>> workers = tabasco.Workers(count=2, checkpoint="refits")
    >>> workers.count, workers.scheduler, workers.checkpoint
    (2, None, 'refits')
    >>> fit.bootstrap(4, workers=workers).converged
    True
    """

    count: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            object.__setattr__(self, "count", as_whole(self.count, "The number of workers", 1))
            if self.scheduler:
                raise InputError("Give a number of workers, or a scheduler's address, and not both.")


def as_workers(given: Any) -> Workers:
    """A number stands for that many threads."""
    return given if isinstance(given, Workers) else Workers(given)


@dataclass(frozen=True)
class _Keeping(Workers):
    folders: list[Path] = field(default_factory=list)


@contextmanager
def keeping_checkpoints(workers: Workers) -> Iterator[_Keeping]:
    """The same workers, whose checkpoints are kept until the outermost such block ends well.

    So a caller that writes the results within its own block can resume if it is stopped while it writes.
    """
    if isinstance(workers, _Keeping):
        yield workers
        return
    keeping = _Keeping(workers.count, workers.scheduler, workers.checkpoint)
    yield keeping
    for folder in keeping.folders:
        with suppress(OSError):
            for path in folder.glob("*.npz"):
                path.unlink()
            folder.rmdir()


class Job(NamedTuple):
    """`count` tasks on one model."""

    task: Task
    objective: AnyObjective
    x: np.ndarray
    count: int  # type: ignore[assignment]
    arguments: tuple[Any, ...]


Place = tuple[int, int]
"""The number of a job, and that of one of its tasks."""


def run_jobs(jobs: Sequence[Job], workers: Workers) -> list[list[Result]]:
    """By job and task."""
    with keeping_checkpoints(workers) as keeping:
        folders = [Path(workers.checkpoint, _fingerprint(job)) for job in jobs] if workers.checkpoint else []
        keeping.folders.extend(folders)
        places = [(k, number) for k, job in enumerate(jobs) for number in range(job.count)]
        done = {
            (k, n): result for k, folder in enumerate(folders) for n, result in _saved(folder, jobs[k].count).items()
        }
        if done:
            _log.info("Resuming: %d of %d are done", len(done), len(places))
        left = [place for place in places if place not in done]
        run = _on_cluster if workers.scheduler else _here
        with closing(run(jobs, left, workers)) as finished:
            for (k, number), result in finished:
                done[k, number] = result
                if folders:
                    _save(result, folders[k] / f"{number}.npz")
                if 10 * len(done) // len(places) > 10 * (len(done) - 1) // len(places):
                    _log.info("%d of %d are done", len(done), len(places))
    return [[done[k, number] for number in range(job.count)] for k, job in enumerate(jobs)]


def run_job(
    task: Task, objective: AnyObjective, x: np.ndarray, count: int, arguments: tuple[Any, ...], workers: Workers
) -> list[Result]:
    return run_jobs([Job(task, objective, x, count, arguments)], workers)[0]


def _fingerprint(job: Job) -> str:
    """Changes with the data, the model, the estimates and the job, so that no other job's refits are taken up."""
    model = job.objective.model
    described = version("tabasco"), job.task.__name__, model.settings, model.parameters.items
    digest = hashlib.sha256(repr(described).encode())
    for table in (model.network.reaches, model.network.obstacles, model.surveys):
        digest.update(pd.util.hash_pandas_object(pd.DataFrame(table.drop(columns="geometry"))).to_numpy().tobytes())
    for chosen in model.specification.choices.values():
        for value in chosen.values():
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    for part in (job.x, *job.arguments):
        digest.update(np.asarray(part).tobytes())
    return digest.hexdigest()[:20]


def _save(result: Result, path: Path) -> None:
    replace_file(path, lambda staged: np.savez(staged, **result))


def _saved(folder: Path, count: int) -> dict[int, Result]:
    found = {}
    for number in range(count):
        with suppress(OSError, ValueError, EOFError, BadZipFile), (folder / f"{number}.npz").open("rb") as file:
            found[number] = dict(np.load(file, allow_pickle=False))
    return found


def _call(task: Task, objective: AnyObjective, x: np.ndarray, number: int, arguments: tuple[Any, ...]) -> Result:
    with np.errstate(all="ignore"):
        return {name: np.asarray(value) for name, value in task(objective, x, number, *arguments).items()}


def _here(jobs: Sequence[Job], places: list[Place], workers: Workers) -> Generator[tuple[Place, Result]]:
    """A lone task may use all the cores itself."""
    with plain_algebra():
        yield from as_they_finish(
            lambda place: _call(*jobs[place[0]][:3], place[1], jobs[place[0]].arguments), places, workers.count
        )


def _on_cluster(jobs: Sequence[Job], places: list[Place], workers: Workers) -> Generator[tuple[Place, Result]]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(workers.scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError):
        raise InputError("No Dask scheduler answers at that address. Give one like tcp://host:8786.") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = {}
        for k, own in groupby(places, key=lambda place: place[0]):
            task, objective, x, _, arguments = jobs[k]
            model = objective.model
            tables = model.network.reaches, model.network.obstacles, model.surveys
            shift = objective.mode_and_mean if isinstance(objective, FieldObjective) else None
            problem = pickle.dumps((model.specification, *tables, shift))
            digest = hashlib.sha256(problem).hexdigest()
            # As a task, and not scattered, the problem stays with the scheduler, and outlives any worker.
            shared = client.submit(bytes, problem, key=f"tabasco-{digest}")
            for place in own:
                futures[client.submit(_call_on_worker, shared, digest, task, x, place[1], arguments, pure=False)] = (
                    place
                )
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except (distributed.KilledWorker, distributed.client.FutureCancelledError, OSError) as error:
                raise TabascoError(
                    f"The cluster gave up on a refit ({type(error).__name__}). Check the workers' memory, and that "
                    "they have this version of tabasco. Then run the job again."
                ) from None


_built: dict[str, AnyObjective] = {}
_building = threading.Lock()


def _call_on_worker(problem: bytes, digest: str, task: Task, *call: Any) -> Result:
    with _building:
        if digest not in _built:
            specification, reaches, obstacles, surveys, shift = pickle.loads(problem)
            threadpool_limits(1, "blas")
            _built.clear()
            built = objective_for(Model(specification, Network(reaches, obstacles), surveys))
            _built[digest] = built.shifted(shift) if isinstance(built, FieldObjective) else built
        objective = _built[digest]
    with one_of_many():
        return _call(task, objective, *call)
