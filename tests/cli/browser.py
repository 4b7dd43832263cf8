"""Running a script against report.html in headless Chromium."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
# The report allows no script but its own, so it is put in a frame of this page.
OUTER = """<iframe src="report.html" width="%d" height="800"></iframe><script>onload = () => {
  const page = frames[0].document, answer = value => {
    document.body.textContent = JSON.stringify(value)
      .replaceAll(/[<>&\\u00a0]/g, sign => "\\\\u00" + sign.charCodeAt(0).toString(16));
  };
  %s
}</script>"""


def in_browser(script, width=900):
    """Return what a script passes to `answer`. It finds the report's document as `page`.

    The console must stay empty. The page's policy would report any request there.
    """
    if BROWSER is None:
        pytest.skip("needs Chromium")
    Path("probe.html").write_text(OUTER % (width, script))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={Path('profile').absolute()}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--enable-logging=stderr", "--dump-dom", Path("probe.html").absolute().as_uri()]
    done = subprocess.run(
        [BROWSER, *flags], capture_output=True, text=True, check=True, timeout=120
    )
    assert not re.findall(".*:CONSOLE.*", done.stderr)
    return json.loads(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1])
