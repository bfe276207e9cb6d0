"""The README's example runs, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import seasonal_autogp as sa

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples, names = re.findall(r"```python\n(.*?)```", README, flags=re.DOTALL), {}
    exec("".join(examples), names)
    assert "probability 1.00" in capsys.readouterr().out
    assert (len(names["table"]), len(names["ahead"])) == (143, 12)
    assert sa.load("airline.json").table().equals(names["fit"].table())
    assert list(names["h"]) == [*names["goods"], "goods"]


def test_links_lead_somewhere():
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", README)
    assert links and [link for link in links if not (ROOT / link).exists()] == []
