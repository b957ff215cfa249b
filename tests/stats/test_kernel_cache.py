"""Each test changes a copy of the package between two processes that share one folder of kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quantband
from quantband.stats.kernel_cache import sources

PACKAGE = Path(quantband.__file__).parent
MODULES = {
    "constant": "FACTOR = 1\n",
    "callee": """
from quantband.stats.constant import FACTOR
from quantband.stats.jit import leaf

@leaf
def scale(x):
    return x * FACTOR
""",
    "caller": """
from quantband.stats.callee import scale
from quantband.stats.jit import compiled

@compiled
def read(x):
    return scale(x)
""",
}
PROGRAM = "from quantband.stats.caller import read; print(read(21), len(read.stats.cache_hits))"


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "quantband", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in MODULES.items():
        (tmp_path / "quantband" / "stats" / f"{name}.py").write_text(text)
    return tmp_path


def run(copy):
    """What the kernel gives, and whether it came from the disk."""
    places = {"PYTHONPATH": str(copy), "NUMBA_CACHE_DIR": str(copy / "kernels")}
    output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=os.environ | places)
    result, hits = map(int, output.split())
    return result, bool(hits)


def change(copy, module, old, new):
    file = copy / "quantband" / module
    file.write_text(file.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_when_another_files_code_or_constant_changes(copy):
    assert run(copy) == (21, False)
    files = len(list((copy / "kernels").rglob("*.nb?")))
    change(copy, "stats/callee.py", "x * FACTOR", "2 * x * FACTOR")
    assert run(copy) == (42, False)
    change(copy, "stats/constant.py", "1", "3")
    assert run(copy) == (126, False)
    assert len(list((copy / "kernels").rglob("*.nb?"))) == files


def test_a_new_caller_gets_its_callee_from_the_disk_whatever_constant_it_passes(copy):
    assert run(copy) == (21, False)
    files = {file: file.stat().st_mtime_ns for file in (copy / "kernels").rglob("callee.*")}
    change(copy, "stats/caller.py", "scale(x)", "scale(x) + scale(2) + scale(3)")
    assert run(copy) == (26, False)
    assert {file: file.stat().st_mtime_ns for file in (copy / "kernels").rglob("callee.*")} == files != {}


def test_a_kernel_outlives_a_change_to_code_that_it_cannot_reach(copy):
    assert run(copy) == (21, False)
    change(copy, "api/app.py", "Quantband", "Another name")
    assert run(copy) == (21, True)


def test_the_scanners_are_kept_under_the_code_that_reads_their_numbers():
    bulk = PACKAGE / "formats" / "bulk"
    assert {bulk / "digits.py", PACKAGE / "stats" / "jit.py"} <= sources(bulk / "lines.py")
