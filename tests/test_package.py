import ast
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import mgmw_gym

PACKAGE = Path(mgmw_gym.__file__).parent
LAYERS = [
    *("_support", "_migrations", "model", "channels", "traffic", "fading", "flows", "pickers", "schedulers", "theory"),
    *("simulation", "io", "drawing", "envs", "evaluation", "learning", "benchmark", "cli", "__main__", "__init__"),
]
PUBLIC = [
    "",
    ".channels",
    ".traffic",
    ".fading",
    ".flows",
    ".schedulers",
    ".theory",
    ".envs",
    ".evaluation",
    ".learning",
    ".benchmark",
]


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mgmw_gym"):
                parts = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(LAYERS.index(part) <= layer for part in parts), f"{path} imports {node.module}"


@pytest.mark.parametrize("module", PUBLIC)
def test_public_names_exist_and_are_in_the_reference(module):
    loaded = importlib.import_module(f"mgmw_gym{module}")
    reference = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    for name in loaded.__all__:
        assert f"`{name}`" in reference or f"`mgmw_gym.{name}`" in reference
        thing = getattr(loaded, name)
        assert not callable(thing) or thing.__doc__, f"{name} needs a docstring, for the API reference"
    assert f"::: mgmw_gym{module}\n" in (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_reference_can_show_every_example_as_code():
    """Outside an `Examples:` section, Markdown reads `>>>` as a quotation, and `[a][b]` as a link."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                assert "\n>>>" not in (ast.get_docstring(node) or ""), f"{node.name} in {path.name}"


def test_importing_is_light():
    code = "import sys, mgmw_gym; print([name for name in ('torch', 'matplotlib', 'networkx') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.long
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops root too."""
    shutil.copytree(PACKAGE, tmp_path / "mgmw_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name} | {"HOME": os.devnull}
    code = (
        "import mgmw_gym as it; print(it._support.compile.kernel_cache.cache_folder(), "
        "it.channels.GaussianMAC((1, 2), 1).best_rates((2, 1)))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=settings, text=True) == "None [1. 1.]\n"
    )


def test_no_object_reaches_into_another():
    allowed = {"_replace", "_asdict", "_fields", "_exit", "_SubParsersAction", "_known_words"}  # the standard library's
    allowed |= {"_rebuild", "_reduce", "_getvalue"}  # numba's
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_[a-zA-Z]", node.attr) and node.attr not in allowed:
                assert ast.unparse(node.value) in ("self", "cls", "super()"), f"{path}: {ast.unparse(node)}"


def run_with_cache(code, folder, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(PACKAGE.parent)}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True, **settings)


@pytest.mark.long
def test_a_first_step_compiles_only_what_its_scenario_uses(tmp_path):
    code = """
import gymnasium, mgmw_gym, numba.core.event
with numba.core.event.install_recorder("numba:run_pass") as recorder:
    env = gymnasium.make("MGMW/Star-v0"); env.reset(); env.step(0)
print(*{event.data["module"] for _, event in recorder.buffer})
"""
    modules = run_with_cache(code, tmp_path, capture_output=True, text=True).stdout
    assert "mgmw_gym.model.traffic" in modules
    assert not re.search(r"mgmw_gym\.(schedulers|model\.(fading|flows|rate_regions|conflicts))", modules)


@pytest.mark.long
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_outside_code_leaves_the_cache_usable_and_a_terminal_hears_of_compiling(tmp_path):
    (tmp_path / "mine.py").write_text("""
from typing import NamedTuple
import numba
from mgmw_gym import schedulers

class Idle(NamedTuple):
    rate: float

    def decide(self, tables, work, queues):
        work.rates[:] = self.rate

class Mine(schedulers.Scheduler):
    def make_plan(self, generator=None):
        return Idle(0.0)

def both(network):
    return Mine(network), schedulers.from_weights(network, numba.njit(lambda queues: queues), "greedy")
""")
    start = (
        "import mgmw_gym as it; it._support.compile.jit.SECONDS_BEFORE_NOTICE = 0; star = it.load_scenario('star'); "
    )
    reader, terminal = os.openpty()
    run_with_cache(
        f"{start}import mine; [it.simulate(star, it_, 9) for it_ in mine.both(star.network)]", tmp_path, stderr=terminal
    )
    assert os.read(reader, 1000).count(b"compiling") == 1
    os.close(reader)
    os.close(terminal)
    (tmp_path / "mine.py").unlink()
    shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
    later = run_with_cache(
        f"{start}it.simulate(star, it.schedulers.MGMW(star.network), 9)", tmp_path, capture_output=True
    )
    assert later.stderr == b""


def test_no_import_cycle():
    modules = {".".join(it.relative_to(PACKAGE.parent).with_suffix("").parts): it for it in PACKAGE.rglob("*.py")}
    modules, graph = {name.removesuffix(".__init__"): path for name, path in modules.items()}, nx.DiGraph()
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                graph.add_edge(name, whole if (whole := f"{node.module}.{alias.name}") in modules else node.module)
    assert len(graph) > len(modules) / 2
    assert not [part for part in nx.strongly_connected_components(graph) if len(part) > 1]


def test_only_one_folder_uses_private_parts_of_numba():
    pattern = re.compile(r"llvmlite|numba\.(core|cpython|_)|from numba import")
    users = {path.parent.name for path in PACKAGE.rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))}
    assert users - {"_support"} == {"compile"}  # _support/versions.py names llvmlite
