"""The site builds with no warning, a broken link stops it, and its mathematics and search work offline."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def build(top, out):
    """As `./run docs` does."""
    options = ["--conf-dir", top / "nbs", "--fail-on-warning", "--quiet"]
    return subprocess.run(
        [sys.executable, "-m", "sphinx", *options, top, out], capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "html"
    done = build(ROOT, folder)
    assert done.returncode == 0, done.stderr[-6000:]
    return folder


def test_every_notebook_has_its_page(site):
    notebooks = [path for path in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    pages = {path.relative_to(site).with_suffix("") for path in site.glob("nbs/**/*.html")}
    assert pages == {path.relative_to(ROOT).with_suffix("") for path in notebooks}


def test_a_broken_link_fails_the_build(tmp_path):
    (nbs := tmp_path / "top" / "nbs").mkdir(parents=True)
    for name in ("conf.py", "site.css"):
        shutil.copy(ROOT / "nbs" / name, nbs)
    (nbs / "contents.yml").write_text("root: nbs/index\n")
    text = "# Title\n\n[here](#title), [no page](absent.ipynb) and [no heading](index.ipynb#nowhere)"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)]), nbs / "index.ipynb")
    done = build(nbs.parent, tmp_path / "html")
    assert done.returncode != 0
    assert [word in done.stderr for word in ("absent", "nowhere", "'title'")] == [True, True, False]


def test_every_formula_is_typeset_offline(site, browser):
    context, outside = browser
    page = context.new_page()
    page.goto((site / "nbs/source/02_gp/01_conditioning.html").as_uri())
    page.wait_for_selector("mjx-container")
    # One page's MathJax tries the formulas of them all. An unknown command is drawn in red, and is no error.
    failed = page.evaluate(
        """async pages => {
            const failed = [];
            let count = 0;
            for (const html of pages) {
                for (const node of new DOMParser().parseFromString(html, 'text/html').querySelectorAll('.math')) {
                    const tex = node.textContent.trim().slice(2, -2);
                    count++;
                    if (/merror|mathcolor="red"/.test(await MathJax.tex2mmlPromise(tex))) failed.push(tex);
                }
            }
            return [count, failed];
        }""",
        [text for path in site.glob("nbs/**/*.html") if 'class="math' in (text := path.read_text("utf-8"))],
    )
    assert failed[0] > 100 and failed[1] == [], json.dumps(failed)
    assert outside == []


def test_the_search_works_offline(site, browser):
    context, outside = browser
    page = context.new_page()
    page.goto((site / "search.html").as_uri() + "?q=Toeplitz")
    page.wait_for_selector('#search-results a[href*="02_toeplitz"]')
    assert outside == []
