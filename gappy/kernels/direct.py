"""Calling kernels without finding out their arguments' types, which takes as long as a frame."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .binding import Held, _hold

Result = TypeVar("Result")


class Direct:
    """Calls kernels whose arguments keep the types of their first call, unchecked from then on."""

    def __init__(self) -> None:
        self._code: dict[object, Callable[..., Any]] = {}

    def __call__(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        if kernel not in self._code:
            self._code[kernel] = cast(Any, kernel).compile(tuple(map(numba.typeof, arguments)))
        return self._code[kernel](*arguments)  # type: ignore[no-any-return]

    def hold(self, *parts: object) -> Held:
        """As a `Binding` holds them, for callers that come and go too often to have one each."""
        return self(_hold, parts)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Direct, ()  # machine code stays in its process
