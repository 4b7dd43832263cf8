"""The glossiest varnish that does not warp, found through spreadsheets.

Each day, `skwls ask` writes a workbook with six recipes. A made-up laboratory fills in its noisy
measurements, and `skwls tell` reads them. Writes formulation.png; needs the extra `cli`.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

STUDY = """\
runs = 30
seed = 0
outputs = ["gloss", "warp"]
constraints = ["oil + wax + resin = 1"]

[inputs]
oil = { range = [0, 1], step = 0.01 }
wax = { range = [0, 1], step = 0.01 }
resin = { range = [0.1, 1], step = 0.01 }

[goal]
maximize = "gloss"
limits = { warp = { max = 0.4 } }
"""


def properties(oil, wax, resin):
    gloss = 45 * oil + 30 * wax + 80 * resin + 70 * oil * resin + 160 * oil * wax * resin
    return gloss, 0.1 + 0.9 * resin**2 + 0.5 * oil * np.exp(-6 * wax)


def skwls(folder, name, *words):
    line = [sys.executable, "-m", "skwls", name, "study.toml", *words]
    return subprocess.run(line, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


rng, sheets = np.random.default_rng(0), []
with TemporaryDirectory() as folder:
    Path(folder, "study.toml").write_text(STUDY)
    for day in range(1, 6):
        skwls(folder, "ask", "-n", "6", "-o", name := f"day{day}.xlsx")
        sheet = pd.read_excel(Path(folder, name))
        noise = rng.normal(0, [0.5, 0.005], (len(sheet), 2))
        sheet[["gloss", "warp"]] = (
            np.transpose(properties(sheet.oil, sheet.wax, sheet.resin)) + noise
        )
        sheet.to_excel(Path(folder, name), index=False)
        skwls(folder, "tell", name)
        sheets.append(sheet.assign(day=day))
    print(skwls(folder, "best"))
    best = json.loads(skwls(folder, "best", "--json"))


def in_triangle(oil, wax, resin):
    return wax + resin / 2, resin * np.sqrt(3) / 2


figure, runs = Figure(figsize=(6.4, 5), layout="constrained"), pd.concat(sheets)
ax = figure.subplots()
grid = np.array([(i, j, 100 - i - j) for i in range(91) for j in range(91 - i)]).T / 100
gloss, warp = properties(*grid)
lines = ax.tricontour(*in_triangle(*grid), gloss, range(40, 85, 5), colors="0.6", linewidths=0.8)
ax.clabel(lines, fontsize=8)
ax.tricontourf(*in_triangle(*grid), warp, [0.4, 9], colors="#f6d5d2")
dots = ax.scatter(*in_triangle(runs.oil, runs.wax, runs.resin), c=runs.day, zorder=3)
ax.plot(*in_triangle(**best["point"]), "C3*", ms=15, zorder=4)
ax.plot([0, 1, 0.5, 0], [0, 0, np.sqrt(3) / 2, 0], "k", lw=0.8)
for name, place in {"oil": (0, -0.05), "wax": (1, -0.05), "resin": (0.5, 0.88)}.items():
    ax.text(*place, name, ha="center")
ax.set(aspect=1, ylim=(-0.07, 0.95))
ax.set_axis_off()
figure.colorbar(dots, label="day of the run", ticks=range(1, 6), shrink=0.6)
figure.supxlabel("Lines: the true gloss. Shaded: too much warp. Star: recommended.", fontsize=10)
figure.savefig("formulation.png", dpi=90)
