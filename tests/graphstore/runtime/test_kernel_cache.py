import os
import subprocess
import sys

from graphstore.runtime.kernel_cache import cache_folder

KERNEL = """
from graphstore.runtime.jit import kernel
from example.parts.constant import value

@kernel
def answer():
    return value()
"""
PROGRAM = """
from graphstore.runtime.jit import announcing_compilation
from example.search.kernels import answer
with announcing_compilation(lambda: print("compiled")):
    print(answer())
"""


def test_a_kernel_is_cached_until_a_file_in_any_folder_of_its_package_changes(tmp_path):
    """This also fails if an upgrade of numba moves the private parts that the cache is built on."""

    def run(value):
        part = f"from graphstore.runtime.jit import inline\n@inline\ndef value():\n    return {value}\n"
        (tmp_path / "example" / "parts" / "constant.py").write_text(part)
        done = subprocess.run(
            [sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True
        )
        return done.stdout.split() or done.stderr

    for name in ("parts", "search"):
        (tmp_path / "example" / name).mkdir(parents=True)
    (tmp_path / "example" / "search" / "kernels.py").write_text(KERNEL)
    assert [run(1), run(1), run(2)] == [["compiled", "1"], ["1"], ["compiled", "2"]]
    assert any(cache_folder(tmp_path / "example").glob("*.nbi"))


def test_bounds_checks_reach_the_parts_of_a_kernel_although_it_is_cached_without_them(tmp_path):
    def run(**variables):
        program = "import numpy; from example.kernels import second; second(numpy.zeros(2)[:1])"
        options = {"cwd": tmp_path, "env": os.environ | variables, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, "-B", "-c", program], **options).stderr

    (tmp_path / "example").mkdir()
    (tmp_path / "example" / "kernels.py").write_text(
        "from graphstore.runtime.jit import kernel, step\n"
        "@step\ndef at(values, i): return values[i]\n"
        "@kernel\ndef second(values): return at(values, 1)\n"
    )
    assert run(NUMBA_BOUNDSCHECK="0") == ""
    assert "IndexError" in run(NUMBA_BOUNDSCHECK="1")
