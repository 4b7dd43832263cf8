"""Programs written against a release keep working."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

PAGES = sorted(Path(__file__).parent.glob("manual_*/*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(page))
    plt.close("all")
