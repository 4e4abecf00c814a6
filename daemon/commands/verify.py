"""`gappy verify`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gappy.errors import ServiceError

from ..store.location import locate
from ..verifying import verify_store


def verify(
    store: Path,
    /,
    *,
    dry_run: bool = False,
    backup: Annotated[Path | None, Parameter(name="--from")] = None,
) -> None:
    """Find a store's missing and damaged chunks, and rebuild those that can be derived.

    The exit code is 0 if the store is whole afterwards, and 1 if it is not.

    Example: `gappy verify plate.zarr`

    Parameters
    ----------
    store
        What `gappy run` or `gappy replay` wrote. It may still be growing.
    dry_run
        Only report, and change nothing.
    backup
        Its archive, or a copy of it, from which to take what cannot be derived.
    """
    verdict = verify_store(store, not dry_run, backup)
    named = locate(store)
    print(*verdict.faults, f"Read {verdict.chunks} chunks of {named}", sep="\n")
    if verdict.unsummed:
        print(f"{verdict.unsummed} have no checksum, so only their presence and size were checked")
    mended = sum(fault.is_mended for fault in verdict.faults)
    if not verdict.is_whole:
        left = len(verdict.faults) - mended
        raise ServiceError(
            f"{named} is not whole: {left} of its {len(verdict.faults)} faults remain"
        )
    print(f"It is whole{f' again: {mended} rebuilt' if mended else ''}")
