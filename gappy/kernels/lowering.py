"""Less LLVM code for the same kernel, since each later step takes time in proportion to it.

Numba counts references to every array of a tuple each time that the tuple is named, and copies an
array's header to the stack for each element that it reads. LLVM removes most of that again, slowly.
Here it is never written. No arithmetic changes.
"""

# mypy: allow-untyped-calls

from functools import cached_property
from typing import Any

from numba.core import ir, lowering, types
from numba.core.runtime.context import NRTContext

_PARTS = ("getattr", "getitem", "static_getitem", "exhaust_iter")


class _Counter(NRTContext):
    """Counts references, except in code that is written with the `muted` builder."""

    muted: Any = None

    def incref(self, builder: Any, typ: Any, value: Any) -> None:
        if builder is not self.muted:
            super().incref(builder, typ, value)


class LeanLower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self.context.nrt = _Counter(self.context, self.context.enable_nrt)
        self._sources: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                self._sources.setdefault(assignment.target.name, []).append(assignment.value)
        # These are known everywhere and never change, so they need no place on the stack.
        for assignment in self.blocks[self.firstblk].find_insts(ir.Assign):
            name = assignment.target.name
            if len(self._sources[name]) == 1 and not self._owns(name):
                self._singly_assigned_vars.add(name)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and not self._owns(inst.value):
            return
        lent = isinstance(inst, ir.Assign) and inst.target.name in self._borrowed
        self.context.nrt.muted = self.builder if lent else None
        super().lower_inst(inst)

    def decref(self, typ: Any, val: Any) -> None:
        if not self.context.nrt.muted:
            super().decref(typ, val)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_number(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        number = self.builder.load(self._address(value, index))
        return self.context.cast(self.builder, number, signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if not self._is_number(target_var, index_var):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        number = self._cast_var(value_var, signature.args[2])
        number = self.context.cast(self.builder, number, signature.args[2], signature.args[0].dtype)
        return self.builder.store(number, self._address(target_var, index_var))

    def _owns(self, name: str) -> bool:
        model = self.context.data_model_manager[self.typeof(name)]
        return model.contains_nrt_meminfo() and name not in self._borrowed

    @cached_property
    def _borrowed(self) -> set[str]:
        """The variables that only ever hold arguments or parts of them. The caller keeps those."""
        found: set[str] = set()
        while more := {
            name
            for name, values in self._sources.items()
            if name not in found and all(self._is_part(value, found) for value in values)
        }:
            found |= more
        return found

    def _is_part(self, value: Any, wholes: set[str]) -> bool:
        if isinstance(value, ir.Var):
            return value.name in wholes
        if not (isinstance(value, ir.Expr) and value.op in _PARTS and value.value.name in wholes):
            return isinstance(value, ir.Arg)
        whole = self.typeof(value.value.name)
        if isinstance(whole, types.Array) and value.op.endswith("getitem"):
            return isinstance(self.fndesc.calltypes[value].args[1], types.Integer | types.SliceType)
        return isinstance(whole, types.BaseTuple | types.StructRef)

    def _is_number(self, array: Any, index: Any) -> bool:
        """Whether `index` picks one number from a C-contiguous array."""
        kind, indices = self.typeof(array.name), self.typeof(index.name)
        indices = getattr(indices, "types", [indices])
        return (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(indices))
            and all(types.unliteral(each) == types.intp for each in indices)
            and not self.context.enable_boundscheck
        )

    def _address(self, array: Any, index: Any) -> Any:
        builder, kind = self.builder, self.typeof(array.name)
        header, indices = self.loadvar(array.name), self.loadvar(index.name)
        field = self.context.data_model_manager[kind].get_field_position
        several, offset = isinstance(self.typeof(index.name), types.BaseTuple), None
        for axis in range(kind.ndim):
            at = builder.extract_value(indices, axis) if several else indices
            length = builder.extract_value(header, [field("shape"), axis])
            from_end = builder.icmp_signed("<", at, at.type(0))
            at = builder.select(from_end, builder.add(at, length), at)
            offset = builder.add(builder.mul(offset, length), at) if axis else at
        return builder.gep(builder.extract_value(header, field("data")), [offset])
