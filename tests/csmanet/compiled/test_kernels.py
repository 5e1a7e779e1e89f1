"""How kernels are compiled and kept."""

import os
import platform
import re
import subprocess
import sys

import numba
import pytest
from numba.core.caching import FunctionCache

from csmanet.compiled.kernels import kernel
from csmanet.compiled.policies import CompiledPolicies, sense_gap
from nodes.policies import P_POLICIES
from tests.support.networks import saturated
from tests.support.nodes import lone_node
from tests.support.runs import played

SCRIPT = """\
from csmanet.compiled.kernels import kernel
@kernel
def double(x):
    return 2 * x
print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_equation_38_compiles_to_vector_instructions_with_one_logarithm_for_like_nodes():
    @numba.njit(error_model="numpy")
    def update(table, idle):
        sense_gap(table, 0, len(table.p), idle, 0.0)

    nodes = [lone_node({"gamma": 0.1 * number}) for number in range(1, 10)]
    table = CompiledPolicies(nodes, P_POLICIES[:1]).table
    assert table.groups.tolist() == [0, 9]
    update(table, 1.5)
    for node in nodes:
        node.policy.observe(1.5)
    assert table.p.tolist() == [node.policy.p for node in nodes]
    (code,) = update.inspect_llvm().values()
    loops = re.findall(r"^vector\.body.*?^$", code, re.DOTALL | re.MULTILINE)
    assert any(re.search(r"fdiv <\d+ x double>", loop) for loop in loops)
    assert not any("log" in loop for loop in loops)


def run_script(tmp_path, cache):

    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, tmp_path / "script.py"]
    return subprocess.check_output(command, env=environment | {"XDG_CACHE_HOME": cache}, text=True)


@pytest.mark.long
def test_a_kernel_is_kept_and_a_damaged_or_unwritable_cache_only_means_compiling(tmp_path):
    cache = tmp_path / "cache"
    (tmp_path / "script.py").write_text(SCRIPT)
    assert [run_script(tmp_path, cache) for _ in range(2)] == ["42 0\n", "42 1\n"]
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [run_script(tmp_path, cache) for _ in range(2)] == ["42 0\n", "42 1\n"]
    assert run_script(tmp_path, tmp_path / "script.py" / "cache") == "42 0\n"
    assert not list(tmp_path.glob("__pycache__/*.nb?"))


def test_numba_has_the_private_parts_that_the_cache_uses():
    assert callable(FunctionCache._load_overload)
    assert isinstance(kernel(lambda: None)._cache, FunctionCache)
    assert hasattr(numba.njit(lambda: None), "_cache")


def test_a_second_process_loads_the_engines_kernel_instead_of_compiling_it(tmp_path):
    played(saturated(), tmp_path / "first")
    script = f"""
import csmanet
csmanet.run({saturated()!r}, engine="fast", report=False, out={str(tmp_path / "second")!r})
import sys
print("numba.np.arraymath" in sys.modules)"""
    # Only compiling loads Numba's own library of array functions.
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
