"""What the compiler must keep, though no result shows that it is gone."""

import platform
import re
import shutil
import subprocess

import pytest

from sklearn_adapl.svm._solver.spaces import _points


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("objdump"),
    reason="needs objdump and an x86-64 processor",
)
def test_a_function_that_only_prefetches_is_not_dropped():
    command = ["objdump", "--disassemble", _points.__file__]
    assert re.search(rb"\tprefetch", subprocess.check_output(command))
