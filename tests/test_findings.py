"""Warnings, checks and the summary show one list of findings, and each code has its advice."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import get_args

import nbformat
import pytest
from processes import plain, quick

import seasonal_autogp as sa
from seasonal_autogp.quality import findings as listing
from seasonal_autogp.quality.checks import checks_table
from seasonal_autogp.quality.findings import findings
from seasonal_autogp.quality.summary import summary_rows
from seasonal_autogp.quality.verdicts import Code, Finding, warning_texts
from seasonal_autogp.studies.benchmark.faults import planted

pytestmark = pytest.mark.filterwarnings("ignore::seasonal_autogp.FitWarning")


def test_every_code_has_a_section_of_advice_and_every_section_a_code():
    page = nbformat.read(Path(__file__).parents[1] / "nbs/reference/10_troubleshooting.ipynb", 4)
    sections = re.findall(r"^### (.*)\n\n\w", "\n".join(cell.source for cell in page.cells), re.MULTILINE)
    assert sorted(sections) == sorted(get_args(Code))
    assert all(re.fullmatch("[a-z]+(-[a-z]+)*", code) for code in sections)  # so each is its own anchor


@pytest.mark.parametrize(
    ("fault", "options", "code", "check", "words"),
    [
        ("wrong period", {"period": 5}, "seasonality-left", "seasonality left", "at 12 months"),
        ("noisy January", {"shocks": False}, "noisy-seasons", "noisy seasons", "in Jan"),
    ],
)
def test_a_fault_is_said_once_and_alike_in_every_view(fault, options, code, check, words, tmp_path):
    with pytest.warns(sa.FitWarning) as heard:
        fit = sa.adjust(
            planted(fault, 156, 1), transform="none", calendar=False, effort="quick", workers=1, **options
        )
    (text,) = (text for text in fit.warnings if text.endswith(f"[Troubleshooting: {code}]"))
    checks = fit.checks()
    assert words in text and text in [str(one.message) for one in heard]
    assert checks.loc[check, "verdict"] == "fail" and text in checks.loc[check, "advice"]
    assert code not in checks.loc["other doubts", "advice"]
    assert fit._repr_html_().count(text) == 1
    assert text in fit.report(tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_views_need_only_the_list_as_a_file_would_hold_it():
    fit = quick(sa.example("airline")[:30])
    assert {type(value) for one in findings(fit.state) for value in one} == {str, float, bool}
    stored = [Finding(*one) for one in json.loads(json.dumps(findings(fit.state)))]
    assert [one.code for one in stored if one.announced] == ["few-cycles"]
    assert warning_texts(stored) == fit.warnings and checks_table(stored).equals(fit.checks())
    assert ("Warning", fit.warnings[0]) in summary_rows(plain().state, stored)


def test_each_test_is_made_once_and_the_costly_ones_only_on_request(monkeypatch):
    calls = []
    for name in ("check_data", "check_sampler", "check_seasons", "check_details"):
        test = getattr(listing, name)
        monkeypatch.setattr(listing, name, lambda *a, test=test: calls.append(test.__name__) or test(*a))
    fit = sa.Fit(replace(plain().state))
    assert fit.warnings == () and fit.summary() and "check_details" not in calls
    assert fit.checks().equals(fit.checks()) and len(calls) == len(set(calls)) == 4


@pytest.mark.slow
def test_a_new_fit_does_not_pay_for_importing_the_libraries_of_the_other_checks():
    code = (
        "import sys, seasonal_autogp as sa; sa.adjust(sa.example('airline')[:48], effort='quick', workers=1);"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "seasonal_autogp.quality.findings" in loaded and not loaded & {"scipy.stats", "statsmodels"}
