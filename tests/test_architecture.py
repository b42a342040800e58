"""The layers, and what importing costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxdfm

pytestmark = pytest.mark.quick
PACKAGE = Path(jaxdfm.__file__).parent
BELOW = {
    "core": set(),
    "data": set(),
    "analysis": {"core", "data"},
    "simulation": {"analysis", "core", "data"},
    "report": {"simulation", "analysis", "core", "data"},
    "cli": {"report", "simulation", "analysis", "core", "data"},
}
FORBIDDEN = {
    "core": {"pandas", "matplotlib", "rich", "warnings", "typer", "jaxdfm._errors.warn"},
    "data": {"jax", "jaxtyping"},
}
REFERENCES = {"statsmodels", "arch", "sklearn", "tests", "benchmarks"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_imports_run_one_way(layer):
    banned = (
        {f"jaxdfm.{other}" for other in set(BELOW) - BELOW[layer] - {layer}}
        | FORBIDDEN.get(layer, set())
        | REFERENCES
    )
    found = [(path.name, name) for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)]
    assert found and not [
        (file, name) for file, name in found if any(f"{name}.".startswith(f"{ban}.") for ban in banned)
    ]


def test_help_loads_nothing_heavy():
    code = (
        "import atexit, sys, jaxdfm.cli\n"
        "atexit.register(lambda: print({'jax', 'pandas', 'numpy', 'matplotlib'} & set(sys.modules)))\n"
        "jaxdfm.cli.main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "analyze" in out and out.endswith("set()\n")


def test_importing_everything_changes_no_setting_and_touches_no_device():
    code = (
        "import os, pkgutil, importlib, jax, jaxdfm\n"
        "from jax._src import xla_bridge\n"
        "before = dict(jax.config.values), dict(os.environ)\n"
        "for module in pkgutil.walk_packages(jaxdfm.__path__, 'jaxdfm.'): "
        "importlib.import_module(module.name)\n"
        "assert all(getattr(jaxdfm, name) for name in jaxdfm.__all__)\n"
        "assert all(jax.config.values[name] == value for name, value in before[0].items())\n"
        "assert all(os.environ.get(name) == before[1].get(name) for name in os.environ if "
        "name[:3] in ('JAX', 'XLA'))\n"
        "assert not xla_bridge.backends_are_initialized()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
