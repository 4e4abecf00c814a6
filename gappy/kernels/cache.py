"""Where the kernels' machine code is kept. A cache that fails costs a compilation, and no more.

Numba's own cache raises for a damaged file or a full disk, runs damaged machine code, and does not
read a folder that it cannot write. These classes change that, and nothing else.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_COMPILED_PACKAGES = ("kernels", "decoders", "dynamics", "solver")
_CHECK_BYTES = hashlib.sha256().digest_size
_DAMAGED = "the cache of compiled code is damaged or unreadable; compiling again"
_UNWRITABLE = "compiled code cannot be cached, so each start compiles; set NUMBA_CACHE_DIR"


class _Locator(caching.UserProvidedCacheLocator):
    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        """Every install of the same source shares it, wherever that lies."""
        return str(cache_folder() / Path(self._py_file).parent.name)


class _Machinery(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012 (as Numba declares it)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each pickle is followed by its digest, which unpickling ignores."""

    def _dump(self, obj: object) -> bytes:
        pickled: bytes = super()._dump(obj)
        return pickled + hashlib.sha256(pickled).digest()

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(content[:-_CHECK_BYTES]).digest() != content[-_CHECK_BYTES:]:
            raise ValueError(f"{name} does not match its digest")
        return super()._load_data(name)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except NotADirectoryError:  # no cache can be there, which saving reports
            return {}
        except Exception:  # unpickling raises all sorts
            _warn_once(_DAMAGED)
            return {}


class KernelCache(caching.FunctionCache):
    _impl_class = _Machinery

    def __init__(self, kernel: Callable[..., Any], suffix: str = "") -> None:
        super().__init__(kernel)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base + suffix, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:
            _warn_once(_DAMAGED)
            return None
        # Two processes that save at once may give one file to different types of arguments.
        return found if found and found.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            _warn_once(_UNWRITABLE)


@cache
def cache_folder() -> Path:
    """It is named after all kernels' source.

    Numba notices a change only in a kernel's own file, and would go on running stale copies of the
    kernels that it calls in others.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in _COMPILED_PACKAGES:
        for source in sorted((package / name).glob("*.py")):
            digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (Path's own raises without a home)
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "gappyd")
    return folder / digest.hexdigest()[:16]


@cache
def _warn_once(event: str) -> None:
    from ..terminal.console import log  # slow to import, and seldom needed

    log.warning(event, folder=str(cache_folder()))
