"""How the per-frame kernels are compiled, and how the log says so."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .cache import KernelCache, cache_folder

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# `dispatching`, `lowering` and `pieces` cut the wait by changing private parts of Numba, and were
# tried with these versions. With any other, Numba compiles in its own way.
_KNOWN_NUMBA = (0, 62) <= numba.version_info.short <= (0, 68)
_NOTICE = "compiling the solver for this processor; only a first start waits for this"
_NOTICE_SECONDS = 3.0


def compiled(kernel: Kernel) -> Kernel:
    """Compile a function on first use, release the GIL in it, and cache it on disk.

    Multiplications may fuse with additions, but nothing is reordered and NaN keeps its meaning, so
    a frame gives the same bits however frames are batched.
    """
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    _notices.kernels.add(kernel)
    if _KNOWN_NUMBA and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        from . import dispatching

        return cast(Kernel, dispatching.Kernel(kernel, options))
    dispatcher = numba.njit(**options)(kernel)
    dispatcher._cache = KernelCache(kernel)  # where cache=True would put Numba's own
    return cast(Kernel, dispatcher)


class _Notices(event.Listener):
    """Numba tells it of each function that no cache holds. It logs a line every few seconds."""

    def __init__(self) -> None:
        self.kernels: set[Callable[..., Any]] = set()
        self._done: set[Callable[..., Any]] = set()
        self._due = 0.0

    def on_start(self, event: Any) -> None:
        kernel = event.data["dispatcher"].py_func
        if kernel in self.kernels and time.monotonic() >= self._due:
            from ..terminal.console import log  # slow to import, and seldom needed

            self._due = time.monotonic() + _NOTICE_SECONDS
            now, folder = kernel.__name__, str(cache_folder())
            log.info(_NOTICE, kernel=now, kernels_done=len(self._done), cache=folder)

    def on_end(self, event: Any) -> None:
        self._done |= self.kernels & {event.data["dispatcher"].py_func}


_notices = _Notices()
event.register("numba:compile", _notices)
