"""The widgets and a chart in real JupyterLab: move a control, and the drawn chart must change.

Set SEASONAL_AUTOGP_SCREENSHOTS to a folder to keep a screenshot of each.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from chromium import PATIENCE

import seasonal_autogp as sa
from seasonal_autogp.views.charts import save_chart

pytestmark = pytest.mark.slow

NAME = "</script><b>"
CELLS = [
    "import seasonal_autogp as sa\nfrom seasonal_autogp.widgets import *\nfit = sa.load('fit.json')\nfit.explore()",
    "kernel_playground()",
    "smc_replay(fit, workers=1)",
    "real_time(fit, sa.example('airline')['1960-10':], horizon=1, workers=1)",
    "sa.load('jobs.json').explore()",
    "fit.plot()",
]
BARS = """import time, warnings
from pathlib import Path
from seasonal_autogp.hierarchy import joint
from seasonal_autogp.seasonal import posterior
from seasonal_autogp.parallel.progress import progress_bar

joint._PATIENCE = posterior._PATIENCE = posterior._LARGE_ROWS = 0  # so that small jobs show their bars
warnings.simplefilter("ignore", sa.FitWarning)  # of so short a series
y, quick = fit.observed[:24], {"effort": "quick", "workers": 1}
sa.adjust(y, **quick).update(360, workers=1).forecast(2)
sa.adjust_many({"a": y}, **quick)
sa.adjust_hierarchy({"a": y, "b": y + 9}, {"sum": ["a", "b"]}, direct=False, **quick)
with progress_bar("Waiting", total=4, initial=2):
    while not Path("seen").exists():
        time.sleep(0.05)
print("Done")"""
SETTINGS = {
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
LESSON = Path(__file__).parents[1] / "nbs" / "lessons" / "02_what_a_gp_believes.ipynb"
COLLISIONS = """[...document.querySelectorAll('svg')].flatMap(svg => {
    const shown = [...svg.querySelectorAll('text:not([opacity="0"])')];
    const texts = shown.map(t => [t.textContent, t.getBoundingClientRect()]);
    return texts.flatMap(([a, p], i) => texts.slice(0, i).filter(([, q]) =>
        Math.min(p.right, q.right) - Math.max(p.left, q.left) > 1
        && Math.min(p.bottom, q.bottom) - Math.max(p.top, q.top) > 4
    ).map(([b]) => [a, b]));
})"""


@pytest.fixture(scope="module")
def fit():
    return sa.adjust(sa.example("airline")["1957":"1960-09"].rename(NAME), effort="quick", workers=1)


def prepare(folder, fit):
    fit.save(folder / "fit.json")
    shutil.copy(Path(__file__).with_name("data") / "hierarchy_1/jobs.json", folder)
    shutil.copy(LESSON, folder / "lesson.ipynb")
    blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    notebook = {
        "cells": [{**blank, "id": f"c{i}", "source": source} for i, source in enumerate(CELLS)],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    (folder / "widgets.ipynb").write_text(json.dumps(notebook))
    for name, values in SETTINGS.items():
        path = folder / "settings" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def address(browser, fit, folder):
    """A JupyterLab of our own, as a function from a file's name to its address."""
    token = secrets.token_hex(16)
    prepare(folder, fit)
    places = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    environment = os.environ | {name: str(folder / place) for name, place in places.items()}
    environment.pop("TQDM_DISABLE", None)
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with (folder / "lab.log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=folder,
            env=environment | {"JUPYTER_TOKEN": token},
            stdout=log,
            stderr=log,
        )
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while "is running at" not in (text := (folder / "lab.log").read_text()):
            assert server.poll() is None and time.monotonic() < deadline, text
            time.sleep(0.2)
        port = json.loads(next((folder / "runtime").glob("jpserver-*.json")).read_text())["port"]
        yield lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}?token={token}"
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture(scope="module")
def lab(browser, address):
    """The page, with all its cells run."""
    page = browser[0].new_page()
    page.goto(address("widgets.ipynb"))
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    )
    page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
    page.wait_for_function(
        """document.querySelectorAll('.seasonal-autogp-chart canvas').length === 5
        || document.querySelector('[data-mime-type="application/vnd.jupyter.stderr"] .ansi-red-fg')"""
    )
    assert page.locator(".seasonal-autogp-chart canvas").count() == 5, page.inner_text(".jp-Notebook")
    return page


def keep(target, name):
    if folder := os.environ.get("SEASONAL_AUTOGP_SCREENSHOTS"):
        target.screenshot(path=Path(folder) / f"{name}.png")


class Widget:
    def __init__(self, page, number):
        self.page, self.root = (
            page,
            page.locator(".jp-CodeCell").nth(number).locator(".jp-OutputArea-output").last,
        )
        self.root.scroll_into_view_if_needed()

    def pixels(self):
        return self.root.locator("canvas").evaluate("canvas => canvas.toDataURL()")

    def redraws(self, action):
        """Do something to a control, and insist on new pixels that are not a blank."""
        before, deadline = self.pixels(), time.monotonic() + 30
        action()
        while (after := self.pixels()) == before:
            assert time.monotonic() < deadline, "The chart did not change."
            self.page.wait_for_timeout(25)
        colours = self.root.locator("canvas").evaluate(
            "c => new Set(new Uint32Array(c.getContext('2d').getImageData(0, 0, c.width, c.height).data.buffer)).size"
        )
        assert colours > 100
        return after

    def slide(self, label, key="ArrowRight"):
        slider = self.root.locator(".widget-slider:visible").filter(has_text=label).first
        return self.redraws(lambda: slider.locator(".noUi-handle").first.press(key))

    def choose(self, label, index):
        menu = self.root.locator(".widget-dropdown").filter(has_text=label).first.locator("select")
        return self.redraws(lambda: menu.select_option(index=index))

    def press(self, label):
        return self.redraws(lambda: self.root.get_by_role("button", name=label).click())


def test_every_control_of_the_explorer_redraws_it(lab):
    explorer = Widget(lab, 0)
    assert f"The posterior of {NAME}" in explorer.root.inner_text()
    keep(explorer.root, "explorer")
    explorer.slide("Window")
    explorer.choose("Particle", 1)
    assert "Particle 0:" in explorer.root.inner_text()
    explorer.choose("Split rule", 1)
    explorer.choose("Particle", 0)
    for view in ("Components", "Sign", "Uncertainty", "Revision Risk"):
        explorer.press(view)
    explorer.slide("Horizon")
    explorer.slide("Date", "ArrowLeft")
    assert "the next 4 observations will revise the seasonal for 1960-08" in explorer.root.inner_text()
    keep(explorer.root, "explorer_risk")


def test_the_playground_redraws_and_comes_back(lab):
    playground = Widget(lab, 1)
    first = playground.pixels()
    playground.slide("Period")
    assert "every 12.5 months" in playground.root.inner_text()
    assert playground.slide("Period", "ArrowLeft") == first
    playground.redraws(lambda: playground.root.locator("select:visible").nth(6).select_option("GE"))
    assert "PER × GE + LIN + GE" in playground.root.inner_text()
    keep(playground.root, "playground")


def test_the_replay_steps_and_plays(lab):
    replay = Widget(lab, 2)
    replay.slide("Stage")
    assert "Stage 2 of" in replay.root.inner_text()
    replay.redraws(lambda: replay.root.locator(".widget-play button").first.click())
    keep(replay.root, "replay")


def test_the_real_time_slider_moves_the_end_of_the_sample(lab):
    slider = Widget(lab, 3)
    assert "With data up to 1960-09" in slider.root.inner_text()
    slider.slide("Data up to")
    assert "With data up to 1960-10" in slider.root.inner_text()
    keep(slider.root, "real_time")


def test_a_total_opens_at_another_date(lab):
    opened = Widget(lab, 4)
    opened.slide("Steps from the end", "ArrowLeft")
    assert "At 2018-11" in opened.root.inner_text()
    keep(opened.root, "open_total")


def test_a_fits_chart_is_a_picture_with_no_set_up(lab):
    picture = Widget(lab, 5).root.locator("img")
    assert picture.get_attribute("src").startswith("data:image/png") and picture.bounding_box()["width"] > 500


def test_a_progress_bar_shows_during_the_work_and_leaves_nothing(lab, folder):
    lab.evaluate(
        """source => {
            const cells = window.jupyterapp.shell.currentWidget.content;
            cells.model.sharedModel.addCell({cell_type: 'code', source});
            cells.activeCellIndex = cells.widgets.length - 1;
            void window.jupyterapp.commands.execute('notebook:run-cell');
        }""",
        BARS,
    )
    area = lab.locator(".jp-CodeCell").nth(len(CELLS)).locator(".jp-OutputArea")
    try:
        area.get_by_text(re.compile(r"Waiting:\s+50%|Traceback")).wait_for()
    finally:
        (folder / "seen").touch()
    area.get_by_text(re.compile("Done|Traceback")).wait_for()
    assert area.inner_text().strip() == "Done"
    *bars, _ = lab.evaluate("window.jupyterapp.shell.currentWidget.model.toJSON().cells.at(-1).outputs")
    assert len(bars) >= 7 and all(bar["data"] == {} for bar in bars)  # and none in the saved notebook


def test_a_lesson_that_has_not_been_run_shows_a_picture_and_folded_answers(lab):
    lab.evaluate("void window.jupyterapp.commands.execute('docmanager:open', {path: 'lesson.ipynb'})")
    picture = lab.locator(".jp-CodeCell:visible").filter(has_text="kernel_playground()").locator("img")
    picture.scroll_into_view_if_needed()
    assert picture.evaluate("image => image.naturalWidth") > 500
    answer = lab.locator("details:visible").first
    assert not answer.locator("pre").is_visible()
    answer.locator("summary").click()
    assert "assert" in answer.locator("pre").inner_text()
    keep(lab, "lesson")
    lab.evaluate("void window.jupyterapp.commands.execute('docmanager:open', {path: 'widgets.ipynb'})")


@pytest.mark.parametrize("kind", ["report", "chart"])
def test_saved_pages_draw_offline_with_the_name_as_text(browser, fit, tmp_path, kind):
    path = tmp_path / "page.html"
    fit.report(path) if kind == "report" else save_chart(fit.plot(), path)
    page = browser[0].new_page()
    page.goto(path.as_uri())
    page.wait_for_selector("svg .mark-line", state="attached")
    assert NAME in page.locator("svg text").all_text_contents()
    assert page.locator("b").count() == 0
    keep(page.locator("body"), kind)
    page.close()


@pytest.mark.parametrize("kind", ["monthly", "daily", "hierarchy"])
def test_a_report_fits_any_screen_and_its_rows_reconcile(browser, fit, tmp_path, kind):
    saved = {"daily": "version_3/six_days.json", "hierarchy": "hierarchy_1/jobs.json"}
    subject = sa.load(Path(__file__).with_name("data") / saved[kind]) if kind in saved else fit
    page = browser[0].new_page()
    page.goto(subject.report(tmp_path / "page.html").as_uri())
    for width in (1200, 380):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".verdict").first.bounding_box()["y"] < 500
        assert page.evaluate(COLLISIONS) == []
        keep(page.locator("body"), f"{kind}_{width}")
    rows = page.locator("table", has_text="P(rise)").first.locator("tbody tr").all_inner_texts()
    numbers = [[float(cell.replace(",", "")) for cell in row.split("\t")[1:5]] for row in rows]
    assert len(rows) == 13 and all(
        abs(raw - season - days - left) < 1e-9 for raw, season, days, left in numbers
    )
    shown = subject["total"] if kind == "hierarchy" else subject
    assert numbers[-1][3] == pytest.approx(shown.table()["adjusted"].iloc[-1], rel=1e-4)
    assert page.pdf().startswith(b"%PDF")
    page.close()


def test_nothing_was_asked_of_the_network(browser, lab):
    assert browser[1] == []
