"""From LLVM's text to object code, here or in a helper process on another core.

The helper runs this file as a script, so it imports nothing of Numba or of the package. A thread
could not do its work: llvmlite has one lock, which Numba takes all the time.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, cast

import llvmlite.binding as llvm

_IDLE_SECONDS = 3.0  # after which the helper ends


def linked(sources: list[str], linkage: str) -> llvm.ModuleRef:
    module = llvm.parse_assembly(sources[0])
    for source in sources[1:]:
        module.link_in(llvm.parse_assembly(source))
    module.verify()
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage
    return module


def object_code(sources: list[str], symbol: str, target: dict[str, Any]) -> bytes:
    """Of its functions only `symbol` can be called. `target` has a target machine's options."""
    module = linked(sources, "internal")
    module.get_function(symbol).linkage = "external"
    machine = llvm.Target.from_triple(module.triple).create_target_machine(**target)
    if target["opt"]:
        tuning = llvm.create_pipeline_tuning_options(target["opt"])
        tuning.loop_vectorization, tuning.slp_vectorization = True, False  # as Numba has them
        # Counts of references must be pruned early, or they keep loops from being vectorised.
        early = llvm.create_new_module_pass_manager()
        early.add_sroa_pass()
        early.add_simplify_cfg_pass()
        early.add_instruction_combine_pass()
        early.add_refprune_pass()
        early.run(module, llvm.create_pass_builder(machine, tuning))
        builder = llvm.create_pass_builder(machine, tuning)
        usual = builder.getModulePassManager()
        usual.add_refprune_pass()
        usual.run(module, builder)
    return bytes(machine.emit_object(module))


class Helper:
    """A process that starts when there is work. What it has not done, its customer does."""

    def __init__(self) -> None:
        self._orders: SimpleQueue[tuple[tuple[Any, ...], Future[bytes | None]]] = SimpleQueue()
        self._courier = Thread()

    def order(self, *arguments: Any) -> Callable[[], bytes]:
        """Returns at once, with a function that gives the `object_code` of these arguments."""
        code: Future[bytes | None] = Future()
        self._orders.put((arguments, code))
        if not self._courier.is_alive():
            self._courier = Thread(target=self._run, name="compiling", daemon=True)
            self._courier.start()
        return lambda: (None if code.cancel() else code.result()) or object_code(*arguments)

    def _run(self) -> None:
        command, pipe, quiet = [sys.executable, "-P", __file__], subprocess.PIPE, subprocess.DEVNULL
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with (
            suppress(Empty, OSError, EOFError, pickle.UnpicklingError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=quiet, env=env) as process,
        ):
            try:
                self._deliver(cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout))
            finally:
                process.kill()

    def _deliver(self, there: IO[bytes], back: IO[bytes]) -> None:
        pickle.load(back)  # no order waits for it to start
        while True:
            (arguments, code), answer = self._orders.get(timeout=_IDLE_SECONDS), None
            if code.set_running_or_notify_cancel():
                try:
                    _write(arguments, there)
                    answer = pickle.load(back)
                finally:
                    code.set_result(answer)


def _write(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


if __name__ == "__main__":
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    _write("ready", sys.stdout.buffer)
    while True:
        _write(object_code(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
