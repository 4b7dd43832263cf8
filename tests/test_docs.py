"""The code in the README, the manual and the docstrings runs."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skwls
from skwls import cli, inspection

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback point at the page's own line.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(page), "exec"), namespace)
    plt.close("all")


def signature(function):
    own = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in own if p.name != "self"]
    return function.__name__ + str(inspect.Signature(plain)).replace("'", '"')


def test_the_api_page_has_every_name_with_its_parameters():
    page, model = (ROOT / "docs/api.md").read_text(encoding="utf-8"), skwls.SequentialWLSRegressor
    public = [getattr(m, name) for m in (skwls, inspection, cli) for name in m.__all__]
    public += [value for name, value in vars(model).items() if not name.startswith(("_", "set_"))]
    for item in filter(callable, public):
        is_brief = item.__name__.endswith(("Display", "Error", "Warning"))
        assert f"{item.__name__ if is_brief else signature(item)}`" in page


# The examples show the digits that their own seeds give.
@pytest.mark.slow
@pytest.mark.exact_seed
def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(skwls.__path__, "skwls.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0


def test_the_files_and_functions_that_the_guides_name_exist():
    package = Path(skwls.__file__).parent
    for page in ("method.md", "contributing.md"):
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        for path in re.findall(r"`([\w/]+/(?:\w+\.py)?)`", text):
            assert any(
                (folder / path).exists()
                for folder in (ROOT, package, package / "_fit", package / "_study")
            ), path
    method = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|]+\| `(\w+)`[^|]*\| `(\S+\.py)` \|$", method, re.MULTILINE)
    assert len(rows) == 8
    for name, path in rows:
        assert f"\ndef {name}(" in (package / path).read_text(encoding="utf-8")
