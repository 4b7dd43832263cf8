"""The package is laid out as docs/contributing.md says."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import skwls
from skwls._io.format1 import PICKLED_CLASSES

ROOT = Path(skwls.__file__).parent
LEAVES = (
    "_archive _codec _coding _constraints _exceptions _extent _lazy _limits _messages _numbers"
    " _progress _rows _typing _units _validation _version"
)
LAYERS = [
    set(LEAVES.split()),
    {"bases", "_linalg", "runs"},
    {"_models"},
    {"_fit"},
    {"sampling"},
    {"_study"},
    {"_regressor"},
    {"inspection", "_io"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """Yield the part of the package that imports, and the module that it imports."""
    for file in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        place = file.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skwls."):
                yield place, node.module.removeprefix("skwls.")


def test_imports_run_one_way():
    edges = {(place, module.split(".")[0]) for place, module in imports()}
    assert ("_study", "_fit") in edges
    assert not {("_fit", "runs"), ("_models", "runs")} & edges
    assert [(a, b) for a, b in edges if a != b and 0 < LEVEL[b] >= LEVEL[a]] == []


def test_the_fitter_is_imported_through_its_init_alone():
    assert {m for place, m in imports() if place != "_fit" and m.startswith("_fit")} == {"_fit"}


def test_the_command_uses_public_names_and_a_few_small_modules_alone():
    used = {m for place, m in imports() if place == "cli" and m.split(".")[0] != "cli"}
    small = {"_coding", "_constraints", "_lazy", "_messages", "_numbers", "_progress", "_units"}
    assert used == {"inspection", *small}


def test_each_constant_of_the_fitter_has_a_line_of_its_own():
    for part in ("_models", "_fit", "sampling", "_study"):
        for file in (ROOT / part).rglob("*.py"):
            for node in ast.parse(file.read_text(encoding="utf-8")).body:
                if isinstance(node, ast.Assign):
                    assert not isinstance(node.targets[0], ast.Tuple), f"{file}:{node.lineno}"


@pytest.mark.parametrize("package", ["skwls", "skwls.bases", "skwls.cli"])
def test_type_checkers_see_the_names_that_are_imported_lazily(package):
    module = import_module(package)
    tree = ast.parse(Path(module.__file__).read_text(encoding="utf-8"))
    (block,) = [node for node in tree.body if isinstance(node, ast.If)]
    homes = {alias.name: node.module for node in block.body for alias in node.names}
    assert set(homes) == set(module.__all__) - {"__version__"} <= set(dir(module))
    for name, home in homes.items():
        assert getattr(module, name) is getattr(import_module(home), name)
    assert not hasattr(module, "nonsense")


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "import skwls; skwls.sampling.sample_size(3), skwls.bases.Basis",
        "import pickle; pickle.loads(b'cskwls._loop.project\\nProject\\n.')",
        "import pickle; pickle.loads(b'cskwls.runs._ledger\\nLedger\\n.')",
        "from skwls.inspection import exceedance",
    ],
)
def test_anything_may_be_the_first_import(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_former_module_is_registered():
    assert set(PICKLED_CLASSES) <= set(sys.modules)
