import shutil
import sys

import llvmlite.binding as llvm
import psutil
import pytest

from gappy.kernels import machine_code
from gappy.kernels.machine_code import Helper, object_code
from tests.support.processes import wait_for

SOURCE = f"""
target triple = "{llvm.get_process_triple()}"
define double @square(double %x) {{
  %y = fmul double %x, %x
  ret double %y
}}"""
RECIPE = [SOURCE], "square", {"opt": 3}


@pytest.fixture
def expected(monkeypatch):
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    monkeypatch.setattr(machine_code, "_IDLE_SECONDS", 0.2)
    return object_code(*RECIPE)


def until_it_ends(helper):
    wait_for(lambda: not helper._courier.is_alive())


def test_the_helper_makes_the_same_code_and_then_ends(expected, monkeypatch):
    helper, others = Helper(), set(psutil.Process().children())
    collect = helper.order(*RECIPE)
    until_it_ends(helper)
    monkeypatch.delattr(machine_code, "object_code")
    assert collect() == expected
    assert set(psutil.Process().children()) <= others


@pytest.mark.parametrize("program", ["/no/python", shutil.which("false"), shutil.which("echo")])
def test_a_helper_that_does_not_start_is_done_without(expected, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    helper = Helper()
    collect = helper.order(*RECIPE)
    until_it_ends(helper)
    assert collect() == expected


def test_what_kills_the_helper_is_raised_in_its_customer(expected):
    helper = Helper()
    broken, later = helper.order(["nonsense"], *RECIPE[1:]), helper.order(*RECIPE)
    until_it_ends(helper)
    with pytest.raises(RuntimeError, match="nonsense"):
        broken()
    assert later() == expected
