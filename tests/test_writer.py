"""CSV output keeps numbers, disarms formulas and never damages an existing file."""

import csv
import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.storage.writer import table_text, write_atomically, write_table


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


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1"])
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
    path = write_table(pd.DataFrame({"note": ["a\rb"]}), tmp_path / "out.csv")
    assert rows(path) == [["index", "note"], ["0", "a\nb"]]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "name", ["x;=1+1", "x; @A1", 'x;"=1', "x\t+1", "\t=1", "x\r=1", "x,=1", "x,;-1", ("x;=1", 2), b"x;=1"]
)
def test_no_way_of_splitting_finds_a_formula(name, delimiter):
    labels = pd.Index([name], tupleize_cols=False)
    text = table_text(pd.DataFrame([[1.5, name]], labels, labels.append(labels)))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))] == []


@pytest.mark.parametrize("arrow", [False, True])
def test_text_with_another_separator_is_quoted(arrow):
    dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").string()) if arrow else object
    names = pd.Series(["a;b", "a\tb", "a-b", "x;=1", None], dtype=dtype, name="name")
    assert table_text(names) == 'index,name\n0,"a;b"\n1,"a\tb"\n2,a-b\n3,"x;\'=1"\n4,\n'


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


linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


@linux
@pytest.mark.parametrize("mode", ["a", "w"], ids=[">>", ">"])
def test_standard_output_is_written_through_under_any_name(tmp_path, mode):
    (tmp_path / "link").symlink_to("/dev/stdout")
    names = ["/dev/stdout", "/dev/stderr", "/dev/fd/1", "/proc/self/fd/1", "link", "log"]
    code = "import sys; from seasonal_autogp.storage.writer import write_atomically as write\n"
    code += "for name in sys.argv[1:]: print('to', end=' '); write(name, name + '\\n')\nprint('after')"
    with (tmp_path / "log").open(mode) as log:
        print("before", file=log, flush=True)
        subprocess.run([sys.executable, "-c", code, *names], cwd=tmp_path, stdout=log, stderr=log, check=True)
    assert (tmp_path / "log").read_text().splitlines() == ["before", *(f"to {n}" for n in names), "after"]


@linux
def test_a_file_behind_a_descriptor_is_never_replaced(tmp_path):
    path = write_atomically(tmp_path / "log", "old")
    with path.open("a") as log, subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=log) as other:
        write_atomically(f"/dev/fd/{log.fileno()}", ", ours")
        write_atomically(f"/proc/{other.pid}/fd/1", ", theirs")
    with path.open() as source, pytest.raises(InputError, match="Cannot write"):
        write_atomically(f"/dev/fd/{source.fileno()}", "new")
    assert path.read_text() == "old, ours, theirs"


@linux
def test_a_named_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert write_atomically(pipe, "text").is_fifo() and reader.read() == "text"
