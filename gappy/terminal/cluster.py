"""Independent jobs, run here one after another or spread over a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, TypeVar

from cyclopts import Parameter

from ..errors import ServiceError

Job = TypeVar("Job")
Result = TypeVar("Result")

Scheduler = Annotated[
    str | None,
    Parameter(help="Address of a Dask scheduler to run on, such as tcp://host:8786."),
]


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str | None
) -> Iterator[Result]:
    """Yield `work(job)` for each job, in the jobs' order."""
    if scheduler is None:
        yield from map(work, jobs)
        return

    from distributed import Client

    try:
        # As the default, even one that fails would take over xarray's locks in this process.
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"no Dask scheduler answers at {scheduler}; start one with `dask scheduler`, "
            "or leave --scheduler out to run here"
        ) from error
    with client:
        # Popped one by one, so that the cluster can drop each result once it is handed over.
        futures = client.map(work, jobs, pure=False)[::-1]
        while futures:
            yield futures.pop().result()
