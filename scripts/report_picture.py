"""Make docs/report.png: the findings and ROC curves of the report on the Holmquist slides."""

import shutil
import tempfile
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from playwright.sync_api import sync_playwright

import raterlens as rl

PICTURE = Path(__file__).parents[1] / "docs/report.png"
QUIET = "--disable-background-networking", "--disable-component-update", "--disable-quic"
WIDTH, HEIGHT = 1000, 690

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    report = rl.write_report(rl.datasets.load("holmquist"), Path(folder, "report.html"))
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
    views = []
    for anchor in ("", "#curves"):
        page.goto(report.path.as_uri() + anchor)
        views.append(plt.imread(BytesIO(page.screenshot())))
plt.imsave(PICTURE, np.hstack(views))
