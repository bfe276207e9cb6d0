"""CSV output keeps numbers, disarms formulas and never damages an existing file."""

import csv
import os

import numpy as np
import pandas as pd
import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.io.writer import write_atomically, write_table


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


def test_numbers_keep_every_digit(tmp_path):
    values = np.random.default_rng(0).normal(size=12) * 10.0 ** np.arange(-60, 60, 10)
    frame = pd.DataFrame({"größe": values}, pd.date_range("2020-01", periods=12, freq="MS"))
    header, *body = rows(write_table(frame, tmp_path / "new" / "out.csv"))
    assert header == ["date", "größe"]
    assert body[1][0] == "2020-02-01"
    assert [float(row[1]) for row in body] == values.tolist()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_never_a_formula(tmp_path, text, dtype):
    frame = pd.DataFrame({text: pd.Series([text], dtype=dtype), "mixed": pd.Series([-1.5], dtype=object)})
    frame.index = pd.MultiIndex.from_tuples([(text, -2)], names=[text, "k"])
    before = frame.copy(deep=True)
    safe = "'" + text
    assert rows(write_table(frame, tmp_path / "out.csv")) == [
        [safe, "k", safe, "mixed"],
        [safe, "-2", safe, "-1.5"],
    ]
    pd.testing.assert_frame_equal(frame, before)


def test_a_return_inside_text_starts_no_row(tmp_path):
    path = write_table(pd.DataFrame({"note": ["a\r=1+1"]}), tmp_path / "out.csv")
    assert rows(path) == [["index", "note"], ["0", "a\n=1+1"]]


def test_periods_are_dates(tmp_path):
    series = pd.Series([1.0], pd.period_range("2020Q1", periods=1, freq="Q"), name="x")
    assert rows(write_table(series, tmp_path / "out.csv")) == [["date", "x"], ["2020Q1", "1.0"]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = write_atomically(tmp_path / "out.csv", "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target = write_atomically(tmp_path / "target", "old")
    target.chmod(0o600)
    (tmp_path / "link").symlink_to(target)
    write_atomically(tmp_path / "link", "new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="folder"):
        write_atomically(tmp_path, "text")
