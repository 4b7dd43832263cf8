"""The report, as text and in a browser."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwls.cli import open_study
from tests.cli.browser import in_browser
from tests.cli.conftest import LAB, SQUARE, command, measure

NASTY = "<script>document.title='hacked'</script>$\\x{$"
STUDY = f"""\
runs = 30
seed = 0
outputs = [{json.dumps(NASTY)}]
[inputs]
x = {{ range = [0, 1] }}
'"><img src=x>' = {{ choices = ['</pre><i>', '$a_$'] }}
[goal]
threshold = 3
"""
PROBE = """{
  const count = what => page.querySelectorAll(what).length;
  answer({
    title: page.title,
    foreign: count("script:not([type=module]), i, link, iframe, [src]:not([src^='data:'])"),
    drawn: [...page.images].filter(image => image.naturalWidth > 100).length,
    overflow: page.documentElement.scrollWidth > 360, text: page.body.innerText,
  });
}"""


@pytest.fixture
def page():
    Path("study.toml").write_text(STUDY)
    model = open_study("study.toml")
    while len(X := model.ask()):
        model.tell(X, np.where(X.index == 2, np.nan, 2 * X.x + 2 * (X.iloc[:, 1] == "$a_$")))
    command("report")
    return Path("report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_the_report_has_the_right_answers_and_its_text_stays_text(page):
    numbers = [float(number) for number in re.findall(r"<b>([\d.]+)</b>", page)]
    assert numbers == pytest.approx([0.25, 2], rel=0.03)
    assert "(75%), x (25%)" in page and "1 failed" in page
    assert page.count("<script") == page.count("</script") == 1 and "://" not in page
    seen = in_browser(PROBE, width=360)
    text = seen.pop("text")
    assert seen == {"title": "Report on study.toml", "foreign": 0, "drawn": 5, "overflow": False}
    for words in (
        NASTY,
        "Which inputs matter",
        "Held-out predictions",
        "Failed runs",
        "A map of",
        "</pre><i>",
    ):
        assert words in text


def test_a_curve_is_drawn_and_its_constant_start_passed_over():
    text = "runs = 8\nseed = 0\noutputs = [0, 0.5, 1]\n[inputs]\nx = { range = [1, 2] }"
    Path("study.toml").write_text(text)
    command("ask -n 8 -o todo.csv")
    sheet = pd.read_csv("todo.csv")
    sheet.assign(**{t: float(t) * sheet.x for t in sheet.columns[2:]}).to_csv(
        "todo.csv", index=False
    )
    command("tell todo.csv")
    command("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "The curve" in page and "at 0<" not in page
    assert "at 0.5</b> has a mean of <b>0.75</b>" in page


@pytest.mark.slow
def test_it_has_the_title_the_date_the_units_and_the_runs():
    head = 'title = "Trial <7>"\nunits = { yield = "GU", load = "N" }\n'
    Path("study.toml").write_text(head + LAB)
    model, rng = open_study("study.toml"), np.random.default_rng(0)
    model.tell(X := model.ask(24), measure(X) + rng.normal(0, 2, len(X)))
    command("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "<h1>Trial &lt;7&gt;</h1>" in page and re.search(r">\d{4}-\d\d-\d\d\. ", page)
    assert "<th>load [N]</th>" in page and page.count("<tr>") == 25
    # The noise is most of the error.
    assert 1 < float(re.search(r"typically within ([\d.]+) GU", page)[1]) < 4
    leading = re.search(r"It depends most on .*?\.", page)[0]
    assert leading in command("status").stdout


def test_a_model_that_cannot_be_exported_gets_a_page_without_a_script():
    Path("study.toml").write_text('correlation = [["a", "b", 0.5]]\n' + SQUARE)
    (model := open_study("study.toml")).tell(X := model.ask(8), X.a + X.b)
    command("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "script" not in page and "no controls" in page and "Which inputs matter" in page


@pytest.mark.slow
def test_the_goals_output_has_a_section_among_many():
    names = [f"y{k}" for k in range(11)]
    goal = '[goal]\noutput = "y1"\nthreshold = 1\n'
    Path("study.toml").write_text(SQUARE.replace('["y"]', json.dumps(names)) + goal)
    X = pd.DataFrame(np.random.default_rng(0).random((8, 2)), columns=["a", "b"])
    open_study("study.toml").tell(X, {name: k * X.a + X.b for k, name in enumerate(names)})
    command("report")
    headings = re.findall(r"<h2>(y\d+)</h2>", Path("report.html").read_text(encoding="utf-8"))
    assert "y1" in headings and len(headings) == 6
