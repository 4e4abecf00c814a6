"""Each kernel becomes machine code once, which its callers reach by name.

Numba optimises every function, its own small helpers included, and makes machine code of it. It
then does both again in every caller, and in theirs. A `Piece` takes the place of its library of
code, and stays text until it is needed. One that is kept *apart* is then called; any other is
copied into its callers, to be inlined. Which it is never depends on what was compiled before, so
neither do the bits of a result.
"""

# mypy: allow-untyped-calls

from collections.abc import Callable
from typing import Any, Self

import llvmlite.binding as llvm
from numba.core import cgutils, codegen
from numba.core.environment import lookup_environment

from .machine_code import Helper, linked, object_code

_ADDRESS = "numba.dynamic.globals"  # Numba caches no code with a variable of such a name

_helper = Helper()
_loaded: set[str] = set()


class Piece(codegen.JITCodeLibrary):
    """One function, which `symbol` names."""

    _codegen: Any

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.apart, self.symbol, self._source = False, "", ""
        self._ordered: Callable[[], bytes] | None = None
        self._objects: dict[str, bytes] = {}
        self._environments: dict[str, Any] = {}  # Python's objects that the code uses, by symbol

    def add_ir_module(self, ir_module: Any) -> None:
        if not self._source:  # a second is a wrapper for callers in C, of which there are none
            self.symbol = next(each.name for each in ir_module.functions if each.blocks)
            self._source = cgutils.normalize_ir_text(str(ir_module))
            for name in ir_module.globals:
                if (environment := lookup_environment(name)) and self._source.count(name) > 1:
                    self._environments[name] = environment

    def add_linking_library(self, library: Any) -> None:
        super().add_linking_library(library)
        self._environments |= library._environments if isinstance(library, Piece) else {}

    def finalize(self) -> None:
        self._finalized = True

    @property
    def has_dynamic_globals(self) -> bool:
        """Addresses in this process, which keep it out of the cache."""
        return any(_ADDRESS.encode() in code for code in self.objects().values())

    def order(self) -> None:
        """Have the helper process begin on its object code."""
        if not (self._ordered or self._objects):
            self._ordered = _helper.order(*self._recipe())

    def wrap(self, callee: "Piece") -> None:
        """As a wrapper it mostly calls Python's C functions, and gains nothing from optimising."""
        own = object_code([self._source], self.symbol, self._target(0))
        self._objects = {self.symbol: own} | callee.objects()
        self._environments |= callee._environments

    def objects(self) -> dict[str, bytes]:
        """Its object code and that of all that it calls, by symbol."""
        if not self._objects:
            own = self._ordered() if self._ordered else object_code(*self._recipe())
            found = {self.symbol: own}
            # The helper process works from the first, so this one begins with the last.
            for callee in reversed(self._callees()):
                found |= callee.objects() if _is_apart(callee) else {}
            self._objects, self._ordered = found, None
        return self._objects

    def get_pointer_to_function(self, name: str) -> int:
        if name != self.symbol:
            return 0
        engine = self._codegen._engine._ee
        for symbol in self.objects().keys() - _loaded:
            engine.add_object_file(llvm.ObjectFileRef.from_data(self._objects[symbol]))
            _loaded.add(symbol)
        engine.finalize_object()
        for symbol, environment in self._environments.items():
            if engine.get_global_value_address(symbol):
                codegen.JITCPUCodegen.set_env(self._codegen, symbol, environment)
        return int(engine.get_function_address(name))

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        return self.name, self.symbol, self.objects(), self._environments

    @classmethod
    def _unserialize(cls, generator: Any, state: tuple[Any, ...]) -> Self:
        piece = cls(generator, state[0])
        piece.apart, piece.symbol, piece._objects, piece._environments = True, *state[1:]
        return piece

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        """For a caller that Numba compiles in its own way, such as a user's."""
        sources = []
        for library in [self] if self.apart else [self, *self._callees()]:
            if _is_apart(library):  # the caller reaches it by name, so only in this process
                library.get_pointer_to_function(library.symbol)
                sources.append(f"@{_ADDRESS}.kernel = weak global i8 0")
            else:
                sources.append(_text(library))
        return linked([str(self._final_module), *sources], "linkonce_odr")

    def _callees(self) -> list[Any]:
        """Its own, and those of the callees that are copied into it."""
        found = []
        for callee in self._linking_libraries:
            found.append(callee)
            if isinstance(callee, Piece) and not callee.apart:
                found += callee._callees()
        return list(dict.fromkeys(found))

    def _recipe(self) -> tuple[list[str], str, dict[str, Any]]:
        copied = [_text(callee) for callee in self._callees() if not _is_apart(callee)]
        return [self._source, *copied], self.symbol, self._target(3)

    def _target(self, level: int) -> dict[str, Any]:
        options = {"opt": level}
        self._codegen._customize_tm_options(options)
        return options


def _is_apart(library: Any) -> bool:
    return isinstance(library, Piece) and library.apart


def _text(library: Any) -> str:
    return library._source if isinstance(library, Piece) else str(library._get_module_for_linking())
