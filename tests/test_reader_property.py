"""Random series in random layouts, with ordinary damage: the reader gives the right series, or says that it cannot."""

import io
import math
import random
from collections import Counter

import pandas as pd
import pytest
from openpyxl import Workbook

from seasonal_autogp.errors import InputError
from seasonal_autogp.series.reader import read_each

pytestmark = pytest.mark.slow

SPELLINGS = {
    "MS": ["%Y-%m", "%Y-%m-%d", "%b %Y", "%YM%m", "%d/%m/%Y", "%Y%m"],
    "QS": ["%YQ{q}", "Q{q} %Y", "%Y-%m-%d"],
    "7D": ["%Y-%m-%d", "%d.%m.%Y", "%G-W%V"],
    "D": ["%Y-%m-%d", "%m/%d/%Y", "%d %b %Y"],
    "h": ["%Y-%m-%d %H:%M"],
}


class Date(str):
    """A cell that dates values, or a part of one."""


class Label(str):
    """A cell that names a series."""


class Value(float):
    """A value, which knows its series and date."""

    key: tuple


def draw_series(rng):
    step = rng.choice(["MS", "MS", "MS", *SPELLINGS])
    first = pd.Timestamp(rng.randrange(1975, 2020), rng.choice([1, 1, 4, 10]), 1)
    first -= pd.Timedelta(days=first.weekday() * (step == "7D"))
    dates = pd.date_range(first, periods=rng.randrange(30, 50), freq=step)
    series = {}
    for name in ["North", "South", "East"][: rng.randint(1, 3)]:
        level, digits = rng.choice([0, 40, 400, 30_000]), rng.choice([0, 1, 2])
        series[name] = {day: Value(round(rng.gauss(level, 0.1 * level + 3), digits)) for day in dates}
        for day, value in series[name].items():
            value.key = name, day
    return step, list(dates), series


def draw_rows(rng, step, dates, series):
    """A heading row and the rows of data, and the layout's name."""
    spelling = rng.choice(SPELLINGS[step])
    date = {day: Date(day.strftime(spelling.format(q=day.quarter))) for day in dates}
    layouts = ["wide", "long", "across"] + ["split", "years", "periods down"] * (step in ("MS", "QS"))
    layout, names = rng.choice(layouts + ["hours"] * 2 * (step == "h")), list(series)
    years = sorted({day.year for day in dates})
    periods = {
        m: Date(f"{pd.Timestamp(2000, m, 1):%b}" if step == "MS" else f"Q{m // 3 + 1}")
        for m in range(1, 13, 1 if step == "MS" else 3)
    }

    def at(name, year, month):
        return series[name].get(pd.Timestamp(year, month, 1), "")

    def values(day):
        return [series[name][day] for name in names]

    if layout == "wide":
        rows = [["date", *names], *([date[d], *values(d)] for d in dates[:: rng.choice([1, -1])])]
    elif layout == "split":
        rows = [["year", "period", *names], *([Date(d.year), periods[d.month], *values(d)] for d in dates)]
    elif layout == "hours":
        rows = [["date", "hour", *names], *([Date(d.date()), Date(d.hour), *values(d)] for d in dates)]
    elif layout == "long":
        pairs = sorted(((n, d) for n in names for d in dates), key=rng.choice([lambda p: 0, lambda p: p[1]]))
        rows = [["region", "date", "value"], *([Label(n), date[d], series[n][d]] for n, d in pairs)]
    elif layout == "across":
        rows = [["region", *date.values()], *([Label(n), *series[n].values()] for n in names)]
    elif layout == "years":
        rows = [["region", "Year", *periods.values()]]
        rows += [[Label(n), Date(y), *(at(n, y, m) for m in periods)] for n in names for y in years]
    else:
        rows = [["region", "period", *map(Date, years)]]
        rows += [[Label(n), periods[m], *(at(n, y, m) for y in years)] for n in names for m in periods]
    if layout in ("long", "years", "periods down") and len(names) == 1:
        rows = [row[1:] for row in rows]
    return rows, layout


def damage(rng, rows, series):
    """Change one thing, as a person or a program might. A value that is struck out leaves the truth too."""

    def pick(kind):
        spots = [(row, c) for row in rows for c, cell in enumerate(row) if isinstance(cell, kind)]
        return rng.choice(spots) if spots else (["x"], 0)

    def strike(*cells):
        for name, day in (cell.key for cell in cells if isinstance(cell, Value)):
            del series[name][day]

    kind = rng.choice(DAMAGE)
    row, c = pick(Date if kind.endswith("date") else Label if kind.endswith("label") else Value)
    r = next((r for r, other in enumerate(rows) if other is row), 0)
    if kind in ("mark", "filler", "word"):
        strike(row[c])
        row[c] = rng.choice(
            {"mark": ["", "..", "NA", "*****"], "filler": [-9999, -999.9], "word": ["tbc"]}[kind]
        )
    elif kind == "flag":
        row[c] = (row[c], rng.choice(["*", "#", " (p)", " r"]))
    elif kind == "letter in date":
        at = rng.randrange(len(row[c]))
        row[c] = row[c][:at] + "x" + row[c][at + 1 :]
    elif kind == "no date":
        row[c] = ""
    elif kind == "recased label":
        row[c] = rng.choice([row[c].lower(), row[c].upper(), row[c] + ".", f" {row[c]}"])
    elif kind == "misspelt label":
        row[c] = row[c][:-1] + "x"
    elif kind == "repeated row":
        rows.insert(r, list(row))
    elif kind == "lost row":
        strike(*rows.pop(r))
    elif kind == "extra cell":
        row.insert(c, "")
    elif kind == "lost cell":
        strike(row.pop(c))
    elif kind == "run together":
        row[:] = [" ".join(map(str, row))]
    elif kind == "total" and len(rows) > 4:  # Below a few long rows it would be a series.
        rows.append(["Total", *(12345 if isinstance(cell, Value) else "" for cell in row[1:])])
    elif kind in ("remark", "blank row"):
        rows.insert(r, ["Figures below are revised"] * (kind == "remark"))
    elif kind == "titles":
        rows[:] = [["Sales by region"], [], *rows, [], ["Source: table 4"]]
    return kind


HARMLESS = ["none", "mark", "flag", "recased label", "total", "blank row", "titles"]
DAMAGE = [
    *HARMLESS,
    "filler",
    "word",
    "letter in date",
    "no date",
    "misspelt label",
    "repeated row",
    "lost row",
]
DAMAGE += ["extra cell", "lost cell", "run together", "remark"]


def write(rng, rows, kind):
    """The bytes of a file. In a sheet, or in aligned columns, cells that have slid look like a true gap."""
    form = rng.choice([",", ";", "\t"] + ["aligned", "xlsx"] * (not kind.endswith("cell")))

    def text(cell):
        if isinstance(cell, tuple):
            return text(cell[0]) + cell[1]
        return (
            f"{cell:.10g}".replace(".", "," if form == ";" else ".") if isinstance(cell, float) else str(cell)
        )

    if form == "xlsx":
        book, buffer = Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([float(c) if isinstance(c, float | int) else text(c) or None for c in row])
        book.save(buffer)
        return buffer.getvalue(), form
    if form == "aligned":
        lines = ["".join(f"{text(cell):>18}" for cell in row).rstrip() for row in rows]
    else:
        lines = [form.join(map(text, row)) for row in rows]
    return rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), form


def trial(seed, path):
    """What became of one file, and a description of it."""
    rng = random.Random(seed)
    step, dates, series = draw_series(rng)
    rows, layout = draw_rows(rng, step, dates, series)
    kind = damage(rng, rows, series)
    content, form = write(rng, rows, kind)
    path.write_bytes(content)
    about = (kind, layout, form, step, seed)
    try:
        found = list(read_each(path).values())
    except InputError:
        return "refused", about
    read = [y for y in found if isinstance(y, pd.Series)]
    truths = [values for values in series.values() if values]
    wrong = [y for y in read if {day: v for day, v in y.items() if not math.isnan(v)} not in truths]
    if not wrong and len(found) == len(truths):
        return "right" if len(read) == len(found) else "refused", about
    # A stray label is a series of its own, with a date or two. No fit can be made of that.
    usable = [y for y in wrong if y.count() >= 8] if len(found) >= len(truths) else read
    warned = all(y.attrs.get("reading") for y in usable)
    return "warned" if warned else "misread", about


@pytest.mark.parametrize("first", [0, 200, 400])
def test_the_right_series_or_a_word_about_it(tmp_path, first):
    outcomes = [trial(seed, tmp_path / "file") for seed in range(first, first + 200)]
    assert [about for outcome, about in outcomes if outcome == "misread"] == []
    harmless = Counter(outcome for outcome, about in outcomes if about[0] in HARMLESS)
    assert harmless["right"] > 0.9 * harmless.total()  # Refusing everything would be safe too.
