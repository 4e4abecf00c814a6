"""Calling kernels without Numba's bookkeeping, which takes longer than solving a frame.

It finds out the types of all arguments at each call from Python, and counts the references to each
array at each call between kernels.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .binding import Held
from .compiling import compiled
from .lanes import intrinsic

Result = TypeVar("Result")


class Direct:
    """Calls kernels whose arguments keep the types of their first call, unchecked from then on."""

    def __init__(self) -> None:
        self._code: dict[object, Callable[..., Any]] = {}

    def __call__(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        if kernel not in self._code:
            self._code[kernel] = cast(Any, kernel).compile(tuple(map(numba.typeof, arguments)))
        return self._code[kernel](*arguments)  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Direct, ()  # machine code stays in its process


@compiled
def lent(parts: tuple[Any, ...]) -> Held:
    """The arrays' references are not counted, so the caller keeps `parts` for as long as this."""
    return Held(_uncounted(parts))  # type: ignore[no-untyped-call]


@intrinsic
def _uncounted(_: Any, parts: Any) -> Any:
    def strip(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        for at, member in enumerate(getattr(kind, "types", ())):
            stripped = strip(context, builder, member, builder.extract_value(value, at))
            value = builder.insert_value(value, stripped, at)
        return value

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return strip(context, builder, parts, arguments[0])

    return parts(parts), emit
