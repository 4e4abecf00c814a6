"""A kernel as Numba's dispatchers: one for its body, and one for calls from Python.

Most kernels are called only by others. They need no wrapper that unpacks Python's objects, which
for a tuple of arrays is more code than the body.
"""

# mypy: allow-untyped-calls

import copy
import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from numba.core import analysis, compiler, compiler_machinery, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher, cpu_target

from .cache import KernelCache
from .lowering import LeanLower
from .pieces import Piece

_unsaved: list[Callable[[], None]] = []


class Kernel(CPUDispatcher):
    """What Python calls. It compiles only a wrapper, around the same code that kernels call."""

    _compiler: Any

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cpython_wrapper": True}
        self._body = _Body(function, targetoptions=options, pipeline_class=_Pipeline)
        self._body._cache = _BodyCache(function, ".body")
        super().__init__(function, targetoptions=options)
        self._cache, self._compiler.compile = KernelCache(function), self._wrapped

    @property
    def _numba_type_(self) -> Any:
        return self._body._numba_type_

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    def compile(self, sig: Any) -> Any:
        if known := self.overloads.get(sig):
            return known.entry_point
        with _in_pieces():
            return _with_room(super().compile, sig)

    def _wrapped(self, arguments: tuple[Any, ...], _: Any) -> Any:
        self._body.compile(arguments)
        body: Any = self._body.overloads[arguments]
        body.library.order()
        context = self.targetctx.subtarget(enable_nrt=True)
        # The wrapper keeps constants in an environment. The body's is cached without them.
        description = copy.copy(body.fndesc)
        description.env_name += "_wrapper"
        constants, piece = Environment.from_fndesc(description), Piece(context.codegen(), "wrapper")
        with context.push_code_library(piece):
            context.create_cpython_wrapper(piece, description, constants, None, release_gil=True)
        piece.wrap(body.library)
        entry = context.get_executable(piece, description, constants)
        new = {"fndesc": description, "environment": constants, "library": piece}
        return body._replace(**new, entry_point=entry, metadata=None, type_annotation="")


class _Body(CPUDispatcher):
    _cache: KernelCache

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with _in_pieces():
            return super().compile(sig)


class _BodyCache(KernelCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        """Later, since it would wait for the object code."""
        if data.library.apart:
            save = super().save_overload
            _unsaved.append(lambda: save(sig, data._replace(type_annotation="")))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "gappy_lowering"
    lowering_class = LeanLower

    def run_pass(self, state: Any) -> bool:
        super().run_pass(state)
        # A call costs little beside a loop over an array. One on numbers must be inlined, so that
        # the loop around it can be vectorised.
        models = (state.targetctx.data_model_manager[kind] for kind in state.args)
        takes_arrays = any(model.contains_nrt_meminfo() for model in models)
        if takes_arrays and analysis.compute_cfg_from_blocks(state.func_ir.blocks).loops():
            state.library.apart = True
            state.library.order()
        return True


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        at = [step for step, _ in pipeline.passes].index(typed_passes.NativeLowering)
        pipeline.passes[at] = _Lowering, "lean lowering"
        # These two are slow even where they have no work. Kernels spell out their loops.
        idle: list[Any] = [typed_passes.NopythonRewrites]  # fuses expressions on whole arrays
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            idle.append(untyped_passes.InlineClosureLikes)
        pipeline.passes = [step for step in pipeline.passes if step[0] not in idle]
        pipeline.finalize()
        return [pipeline]


@contextmanager
def _in_pieces() -> Iterator[None]:
    """Change Numba for as long as this thread holds its lock, so that no other code notices."""
    with global_compiler_lock, ExitStack() as undo:
        typing, generator = cpu_target.typing_context, cpu_target.target_context.codegen()
        if generator._library_class is Piece:
            yield
            return
        if gc.isenabled():  # it would go through the compiler's many objects again and again
            gc.disable()
            undo.callback(_resume_collecting)
        cpu_target.target_context.refresh()  # Numba's runtime must be built in its own way
        for owner, name, value in (
            (generator, "_library_class", Piece),
            (generator, "set_env", lambda *_: None),  # a piece does it, once it is loaded
            (typing, "resolve_function_type", _remembering(typing.resolve_function_type)),
        ):
            setattr(owner, name, value)
            undo.callback(delattr, owner, name)
        yield
        while _unsaved:
            _unsaved.pop()()


def _resume_collecting() -> None:
    """Thawed objects count as old, so their garbage waits for a full collection."""
    if not gc.get_freeze_count():  # what the program has frozen stays so
        gc.freeze()
        gc.unfreeze()
    gc.enable()


def _with_room(work: Callable[[Any], Any], argument: Any) -> Any:
    return work(argument)


# Python maps its stack in small chunks, and unmaps one on leaving it. Numba's deep calls cross
# their edges 100,000 times, at a page fault each. This frame gets a large chunk, half of it free.
_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**16)


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Numba works out the type of each sum, index or call from scratch, many times over."""
    known = cache(lambda function, args: resolve(function, args, {}))

    def remembered(function: Any, args: Any, kws: Any) -> Any:
        if kws or not all(isinstance(each, types.Type) for each in args):
            return resolve(function, args, kws)
        return known(function, tuple(args))

    return remembered
