"""The habits of statistical offices and of spreadsheets: each gives the right values, and says what was assumed."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from seasonal_autogp.errors import InputError
from seasonal_autogp.series import dates, reader
from seasonal_autogp.series.reader import (
    date_cells,
    describe_reading,
    read_each,
    read_panel,
    read_series,
    unpacking,
)


def counting(first="2020-01", step="MS", count=24, **more):
    return pd.Series(101.0 + np.arange(count), pd.date_range(first, periods=count, freq=step, **more))


Y, DAYS, HOURS = counting(), counting(step="D", count=45), counting(step="h", count=48)
SUNDAYS, MONDAYS = counting("2014-10-26", "7D"), counting("2020-01-06", "7D")
FISCAL, AUTUMN = counting("2020-04"), counting("2023-10-28", "h", 49, tz="Europe/London")
QUARTERS, THIRTEENS = counting(step="QS"), counting("2020-03-28", "91D")
YEAR, WORKDAYS = counting(step="D", count=366), counting("2016-03-07", "B", 250)
NAMES = list(Y.index[:12].strftime("%b"))
ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]


def lines(row, series=Y):
    return "".join(row(day, int(value)) + "\n" for day, value in series.items())


def table(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def year(k, shift=0):
    return [101 + 12 * k + shift + i for i in range(12)]


def archive(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def xlsx(epoch=None, merged=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(list(row))
        for cells in merged:
            page.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods(rows):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    body = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in rows)
    content = f'<office:spreadsheet><table:table table:name="A">{body}</table:table></office:spreadsheet>'
    parts = {"META-INF/manifest.xml": "<manifest/>", "content.xml": content}
    return archive(mimetype="application/vnd.oasis.opendocument.spreadsheet", **parts)


def xls(rows):
    """One sheet of numbers as BIFF8 records, in a compound file: header, sector table, directory, eight sectors."""

    def record(kind, form="", *fields):
        return struct.pack(f"<HH{form}", kind, struct.calcsize(f"<{form}"), *fields)

    def entry(name, kind, child, start, size):
        text = name.encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", text, len(text) + 2, kind, 1, -1, -1, child, start, size)

    book = record(0x809, "HH12x", 0x600, 5) + record(0x85, "IHBB1s", 37, 0, 1, 0, b"A") + record(0xA)
    cells = [record(0x203, "HHHd", r, c, 0, v) for r, row in enumerate(rows) for c, v in enumerate(row)]
    book += record(0x809, "HH12x", 0x600, 16) + b"".join(cells) + record(0xA)
    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    head += struct.pack("<10i", 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    names = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (
        head.ljust(512, b"\xff")
        + sectors.ljust(512, b"\xff")
        + names.ljust(512, b"\0")
        + book.ljust(4096, b"\0")
    )


@pytest.fixture
def save(tmp_path):
    def save(content):
        (path := tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def same(found, truth=Y):
    assert list(found.index) == list(truth.index)
    np.testing.assert_array_equal(found, truth)


def noted(y):
    return " ".join(y.attrs.get("reading", ()))


def drifted(moment):
    """A time as a spreadsheet has it after adding 1/24 many times."""
    return moment - pd.Timedelta(milliseconds=int(moment.hour % 3 == 2))


PLAIN = "date,x\n" + lines(lambda d, v: f"{d:%Y-%m},{v}")
NUMBERS = [(100 * d.year + d.month, v) for d, v in Y.items()]
SWAPPED = [
    (d.replace(month=d.day, day=d.month) if d.day < 13 else f"{d:%d/%m/%Y}", v) for d, v in DAYS.items()
]
# The file, its series, and a part of the note that goes with it.
READ = {
    "asterisks for overflow": (
        "Year" + "".join(f"{name:>5}" for name in [*NAMES, "Mean"]) + "\n"
        + "2020" + "".join(f"{v:5}" for v in [*year(0), 106]) + "\n"
        + "2021" + "".join(f"{v:5}" for v in year(1)[:5]) + "*" * 35 + " ****\n",
        Y[:17], "",
    ),
    "a filler": (PLAIN.replace(",104", ",-99.99") + "2022-01,-99.99\n", Y.mask(Y == 104), "-99.99 (row 5, row 26)"),
    "a doubtful filler": (lines(lambda d, v: f"{d:%Y-%m},{v if v % 8 else -1}"), Y.where(Y % 8 > 0, -1), "kept"),
    "below a bound": (PLAIN.replace(",104", ",<1"), Y.replace(104, 0.5), "'<1'"),
    "month 13": (
        "YYYYMM,x\n" + lines(lambda d, v: f"{d:%Y%m},{v}" + f"\n{d.year}13,{12 * v - 66}" * (d.month == 12)), Y, ""
    ),
    "Sunday weeks": (
        "YEAR,WEEK,x\n" + lines(lambda d, v: f"{2014 + (v > 110)},{(v - 58) % 53 + 1},{v}", SUNDAYS),
        SUNDAYS, "starting on Sunday",
    ),
    "weeks as spans": (
        lines(lambda d, v: f"{d - pd.Timedelta(days=6):%F}/{d:%F},{v}", SUNDAYS), SUNDAYS, ""
    ),
    "Chinese months": ("时间,销量\n" + lines(lambda d, v: f"{d.year}年{d.month}月,{v}"), Y, ""),
    "date columns that agree": (
        "DATE,TIME PERIOD,x\n" + lines(lambda d, v: f"{d + pd.offsets.MonthEnd(0):%F},{d:%Y%b},{v}"), Y, ""
    ),
    "a hash as a flag": ("yyyy mm sun\n" + lines(lambda d, v: f"{d.year} {d.month:2} {v}{'#' * (v > 110)}"), Y, ""),
    "a flag on a date": (lines(lambda d, v: f"{d:%Y/%m}{' p/' * (v > 120)},{v}"), Y, ""),
    "half-years": (
        lines(lambda d, v: f"{d.year}-H{1 + d.month // 7},{v}", counting(step="6MS")), counting(step="6MS"), ""
    ),
    "Roman months": (table(["Rok", *ROMAN], [2020, *year(0)], [2021, *year(1)]), Y, "Roman"),
    "Roman months down": (lines(lambda d, v: f"{d.year};{ROMAN[d.month - 1]};{v}"), Y, "Roman"),
    "a fiscal year that shows its start": (
        table(["Year", *NAMES[3:], *NAMES[:3]], ["2020-21", *year(0)], ["2021-22", *year(1)]), FISCAL, ""
    ),
    "hours apart": ("Date,Hour,x\n" + lines(lambda d, v: f"{d:%F},{d.hour + 1},{v}", HOURS), HOURS, "1 to 24"),
    "an hour twice": (lines(lambda d, v: f"{d.isoformat()},{v}", AUTUMN), AUTUMN, "Europe/London"),
    "short offsets": (lines(lambda d, v: f"{d:%F %T}+00,{v}", HOURS), HOURS.tz_localize("UTC"), ""),
    "Unix times": ("timestamp,x\n" + lines(lambda d, v: f"{d.timestamp():.0f}000,{v}"), Y, "Unix"),
    "days from 1904": (
        xlsx(CALENDAR_MAC_1904, A=[("date", "x"), *(((d - datetime(1904, 1, 1)).days, v) for d, v in Y.items())]),
        Y, "",
    ),
    "day and month swapped": (xlsx(A=SWAPPED), DAYS, "swapped"),
    "a remark with a comma": (PLAIN.replace("2021-03", "Revised, see note\n2021-03"), Y, "row 16"),
    "a value with no date": (
        lines(lambda d, v: f"{d:%Y-%m}  {v}").replace("2020-04", " " * 7), Y[Y != 104], "no date"
    ),
    "quarters dated by a first day, then by a last": (
        lines(lambda d, v: f"{d + pd.offsets.MonthEnd(0) if v > 112 else d:%F},{v}", counting("2020-03", "3MS")),
        QUARTERS, "",
    ),
    "one year of such months": (
        lines(lambda d, v: f"{d + pd.offsets.BMonthEnd(0) if v > 106 else d:%F},{v}", Y[:12]), Y[:12], ""
    ),
    "thirteen weeks are no quarter": (
        lines(lambda d, v: f"{d:%F},{v}", THIRTEENS), THIRTEENS, ""
    ),
    "quarters as spans of months": (
        lines(lambda d, v: f"{f'{d.year}/' * (d.month == 1)}{d.month:2}-{d.month + 2:2}.\t{v}", QUARTERS), QUARTERS, ""
    ),
    "each span with its year": (
        lines(lambda d, v: f"{d.year}年{d.month}-{d.month + 2}月期,{v}", QUARTERS), QUARTERS, ""
    ),
    "days that look like spans": (
        lines(lambda d, v: f"{d.year}-{d.month}-{d.day},{v}", YEAR), YEAR, ""
    ),
    "flags on dates that are numbers": (
        table(["Prices"], ["", *(f"{d:%Y.%m}{' p)' * (v > 120)}" for d, v in Y.items())], ["all", *Y]), Y, ""
    ),
    "stars on such dates": (lines(lambda d, v: f"{d:%Y%m}{'*' * (v > 110)},{v}"), Y, ""),
    "days counted from a stated start": (
        "# Start date: 20200101\nNth day,Visits\n" + lines(lambda d, v: f"{v - 101:04},{v}", DAYS[DAYS != 105]),
        DAYS[DAYS != 105], "",
    ),
    "months counted so": (
        "Start date,2020-01-01\nVisits,Nth month\n" + lines(lambda d, v: f"{v},{v - 101}"), Y, ""
    ),
    "working days with short years": (lines(lambda d, v: f"{d:%d %b %y},{v}", WORKDAYS), WORKDAYS, ""),
    "the same, year first and newest first": (
        lines(lambda d, v: f"{d:%y/%m/%d},{v}", WORKDAYS[::-1]), WORKDAYS, ""
    ),
    "hours filled by a formula": (xlsx(A=[(drifted(d), v) for d, v in HOURS.items()]), HOURS, ""),
    "such hours in their own column": (
        xlsx(A=[(d.date(), drifted(d).time(), v) for d, v in HOURS.items()]), HOURS, ""
    ),
    "a month's last instant": (
        lines(lambda d, v: f"{d + pd.offsets.MonthEnd(0):%F} 23:59:59.999,{v}"), Y, ""
    ),
    "hours with a point": (
        "Date,Hour,x\n" + lines(lambda d, v: f"{d:%F},{d.hour}.0,{v}", HOURS), HOURS, ""
    ),
    "an error in a workbook": (
        xlsx(A=[(d, "#DIV/0!" if v == 104 else v) for d, v in Y.items()]),
        Y.mask(Y == 104), "#DIV/0! (sheet 'A', row 4)"
    ),
    "an error in the last row": (PLAIN + "2022-01,#BEZUG!\n", Y, "#BEZUG! (row 26)"),
    "padding": (PLAIN + "2022-01,#N/A\n", Y, ""),
    "merged values": (xlsx(merged=["B1:C1", "B4:B5"], A=Y.items()), Y.mask(Y == 105), "gap at sheet 'A', row 5."),
    "merges for the eye": (xlsx(merged=[f"B{r}:C{r}" for r in range(1, 25)], A=Y.items()), Y, ""),
    "gzip": (gzip.compress(PLAIN.encode()), Y, ""),
    "bzip2": (bz2.compress(PLAIN.encode()), Y, ""),
    "xz": (lzma.compress(PLAIN.encode()), Y, ""),
    "zip": (archive(**{"data/x.csv": PLAIN, "readme.pdf": "%PDF"}), Y, ""),
    "xls": (xls(NUMBERS), Y, ""),
    "ods": (ods(NUMBERS), Y, ""),
}  # fmt: skip


@pytest.mark.parametrize("kind", READ)
def test_the_right_values_and_a_note_only_where_one_is_due(save, kind):
    content, truth, note = READ[kind]
    same(y := read_series(save(content)), truth)
    assert note in noted(y) and bool(note) == bool(noted(y))


def test_parquet(save):
    pytest.importorskip("pyarrow")
    same(read_series(save(Y.to_frame("x").to_parquet())))
    same(y := read_series(save(AUTUMN.to_frame("x").to_parquet())), AUTUMN)
    assert str(y.index.tz) == "Europe/London" and not noted(y)


PERIODS = counting("2020-01-05", "28D", 26)
# The file, the cause that its message names, the options that it names, and the series that they give.
ASKED = {
    "fiscal periods": (
        "Fiscal Year,Period,x\n" + lines(lambda d, v: f"{d.year},{d.month},{v}"),
        "In which month", {"fiscal_year": "starts April"}, FISCAL,
    ),
    "a fiscal year named by its end": (
        lines(lambda d, v: f"FY{d.year + 1} P{d.month},{v}"), "In which month", {"fiscal_year": "ends March"}, FISCAL
    ),
    "thirteen periods": (
        "Year,Period,x\n" + lines(lambda d, v: f"{2020 + (v > 113)},{(v - 101) % 13 + 1},{v}", PERIODS),
        "13 periods", {"start": "2020-01-05", "frequency": "four-weekly"}, PERIODS,
    ),
    "X-11's layout": (
        "".join(f"{'' if k % 2 else f'SHOP{20 + k // 2}':8}" + "".join(f"{v:8.0f}." for v in Y[6 * k :][:6]) + "\n"
                for k in range(4)),
        "X-11", {"layout": "wrapped", "start": "2020-01"}, Y,
    ),
    "weeks as digits": (
        "week,x\n" + lines(lambda d, v: f"{d:%G%V},{v}", MONDAYS), "for weeks", {"frequency": "weekly"}, MONDAYS
    ),
    "an hour twice, with no offsets": (
        lines(lambda d, v: f"{d:%F %R},{v}", AUTUMN), "clocks went back", {"time_zone": "Europe/London"}, AUTUMN
    ),
    "years taken for days": (
        lines(lambda d, v: f"{d:%y-%b}-2024,{v}"), "took for the day", {"start": "2020-01"}, Y
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", ASKED)
def test_a_question_names_the_options_that_answer_it(save, kind):
    content, cause, options, truth = ASKED[kind]
    with pytest.raises(InputError, match=cause) as refusal:
        read_series(save(content))
    assert all(name in str(refusal.value) for name in options)
    same(read_series(save(content), **options), truth)


def long(*labels):
    return "".join(
        lines(lambda d, v, k=k: f"{d:%Y-%m},{labels[k]},{v + 100 * k}") for k in range(len(labels))
    )


CONTENTS = [[name, code, Y.index[0], Y.index[-1], 24] for name, code in (("Tea", "A1X"), ("Rice", "A2X"))]
# The file, and the names of its series, each of which is 100 above the one before.
SEVERAL = {
    "a sheet of contents": (
        xlsx(
            Index=[["Item", "ID", "Start", "End", "Count"], *CONTENTS],
            Data=[[None, "Tea", "Rice"], ["Series ID", "A1X", "A2X"], *([d, v, v + 100] for d, v in Y.items())],
        ),
        ["Tea", "Rice"],
    ),
    "months down for each label": (
        table(["Shop", "Month", 2020, 2021], *(
            [shop, *row] for k, shop in enumerate(["North", "South"])
            for row in zip(NAMES, year(0, 100 * k), year(1, 100 * k), strict=True)
        )),
        ["North", "South"],
    ),
    "codes beside words": (
        "date,GEO,Product,VECTOR,VALUE\n" + long("East,Tea,v900", "East,Rice,v901", "West,Tea,v902"),
        ["East / Tea", "East / Rice", "West / Tea"],
    ),
    "a heading in a comment": (
        "# A station\n#\n# year month decimal mean adjusted\n"
        + lines(lambda d, v: f"  {d.year} {d.month:2} {d.year + (d.month - 0.5) / 12:.3f} {v} {v + 100}"),
        ["mean", "adjusted"],
    ),
    "merged dates": (
        xlsx(
            merged=[f"A{r}:A{r + 1}" for r in range(1, 48, 2)],
            A=[(d, shop, v + 100 * k) for d, v in Y.items() for k, shop in enumerate(["North", "South"])],
        ),
        ["North", "South"],
    ),
    "blank labels": (
        table(["Item", "Kind", *Y.index.strftime("%B %Y")], ["Jobs", "Raw", *Y], ["", "Trend", *Y + 100],
              ["Posts", "Raw", *Y + 200]),
        ["Jobs / Raw", "Jobs / Trend", "Posts / Raw"],
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", SEVERAL)
def test_several_series_have_their_names(save, kind):
    content, names = SEVERAL[kind]
    panel = read_panel(save(content))
    assert list(panel) == names
    for k, name in enumerate(names):
        same(panel[name], Y + 100 * k)


@pytest.mark.parametrize(("kind", "code"), [("a sheet of contents", "A2X"), ("codes beside words", "v901")])
def test_a_code_selects_its_series(save, kind, code):
    same(read_series(save(SEVERAL[kind][0]), column=code), Y + 100)


@pytest.mark.parametrize("slip", ["são paulo", "SãoPaulo", "São Paulo.", "Sa\u0303o Paulo"])
def test_a_label_typed_another_way_is_the_same_series(save, slip):
    found = read_each(
        save("date,city,x\n" + long("São Paulo", "Rio").replace("São Paulo,106", f"{slip},106"))
    )
    assert list(found) == ["São Paulo", "Rio"] and "row 7" in noted(found["São Paulo"])
    same(found["São Paulo"])


ACROSS = table(["shop", *Y.index.strftime("%Y%m")], ["North", *Y], ["South", *Y + 100])
DOWN = table(["", 2020, 2021, 2022], *zip(NAMES, year(0), year(1), [*year(2)[:3], *[""] * 9], strict=True))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (ACROSS.replace(",104.0", ""), "misplaced: row 2"),
        (DOWN.replace("May,", "May,,"), "misplaced: row 6"),
        (table(["shop", "", 2020, "2O21", 2022], *([s, m, 1, 2, 3] for s in "NS" for m in NAMES)), "'2O21'"),
        ("date,shop,x\n" + long("North", "South").replace("North", "<b>North</b>", 1), "misspelt"),
    ],
)
def test_what_may_be_damage_is_noted(save, content, note):
    assert all(note in noted(y) for name, y in read_each(save(content)).items() if name != "South")


def test_a_filler_can_be_kept(save):
    y = read_series(save(READ["a filler"][0]), missing="none")
    assert (y == -99.99).sum() == 2 and not noted(y)


def test_zeros_that_stand_in_for_results_are_refused(save):
    with zipfile.ZipFile(io.BytesIO(xlsx(A=[*Y[:23].items(), (Y.index[23], "=B23+1")]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    page = parts["xl/worksheets/sheet1.xml"]
    for empty in (b"<v />", b"<v/>", b"<v></v>"):
        page = page.replace(empty, b"<v>0</v>")
    assert b"<v>0</v>" in page
    with pytest.raises(InputError, match=r"row 24.*never calculated"):
        read_series(save(archive(**parts | {"xl/worksheets/sheet1.xml": page})))
    same(
        read_series(save(archive(**parts | {"xl/worksheets/sheet1.xml": page.replace(b">0</v", b">124</v")})))
    )


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: archive(**{"a.csv": data[:600], "b.csv": data[600:]})]
)
def test_the_size_limit_counts_unpacked_bytes(save, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_series(save(pack(b"2020-01,1\n" * 101)))


def test_hours_are_described_with_their_times(save):
    text = describe_reading(save(lines(lambda d, v: f"{d},{v}", HOURS)))
    assert "2020-01-01 00:00 to 2020-01-02 23:00, hourly" in text


def test_small_values_beside_the_years_are_not_months(tmp_path):
    file, sales = tmp_path / "sales.csv", [5, 7, 6, 11, 6, 8, 7, 12]
    file.write_text(
        table(["year", "sales", "quarter"], *([2020 + i // 4, s, i % 4 + 1] for i, s in enumerate(sales)))
    )
    assert read_series(file).to_dict() == dict(
        zip(pd.date_range("2020", periods=8, freq="QS"), sales, strict=True)
    )
    file.write_text(table(["year", "sales", "cost"], *([2010 + i, s, 100 * s] for i, s in enumerate(sales))))
    with pytest.raises(InputError, match="no months or quarters"):
        read_series(file)
    file.write_text("year,kuukausi,sales\n" + lines(lambda day, value: f"{day.year},{day.month},{value}"))
    assert read_series(file).to_dict() == Y.to_dict()


@pytest.mark.parametrize(
    "months", [(1, 4, 7, 10), (3, 6, 9, 12), (6, 12), (5, 1, 9, 3, 11, 7), (8, 2, 11, 5)]
)
def test_months_that_come_round_need_no_known_heading(tmp_path, months):
    file, dates = (
        tmp_path / "sales.csv",
        [(year, month) for year in range(2015, 2021) for month in months][1:],
    )
    file.write_text(table(["year", "per", "sales"], *([*date, 100.5 + i] for i, date in enumerate(dates))))
    assert read_series(file).sort_values().index.year.tolist() == [year for year, _ in dates]


RNG = np.random.default_rng(0)
SOLD = pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(60, 20_000, 60).cumsum(), "s")
PAID = pd.Series(RNG.integers(2, 90, 60), SOLD, float)


@pytest.mark.parametrize(
    ("heading", "numbers"),
    [
        ("Receipt", 5000 + RNG.integers(1, 9, 60).cumsum()),
        ("order_id", RNG.permutation(60) + 70_000),
        ("Kuitti", np.arange(60) % 45 + 1),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_numbers_of_receipts_are_not_values(save, heading, numbers, step):
    rows = list(zip(SOLD, numbers, ["Tea", "Bun"] * 30, PAID, strict=True))[::step]
    with pytest.raises(InputError, match=f"'{heading}' numbers the records"):
        read_series(save(table(["time", heading, "item"], *(row[:3] for row in rows))))
    y = read_series(save(table(["time", heading, "paid"], *((*row[:2], row[3]) for row in rows))))
    same(y, PAID)
    assert "add them up" in noted(y)


@pytest.mark.parametrize(
    ("heading", "y"), [("Transactions", Y), ("Order number", Y % 7), ("Bill", PAID), ("meter", PAID.cumsum())]
)
def test_counts_and_amounts_are_not_taken_for_receipts(save, heading, y):
    same(found := read_series(save(f"date,{heading}\n" + lines(lambda d, v: f"{d},{v}", y))), y)
    assert not noted(found)


def test_days_that_were_sorted_as_text_are_not_misread(save):
    rows = sorted(lines(lambda d, v: f"{d:%d/%m/%y},{v}", WORKDAYS).splitlines())
    with pytest.raises(InputError, match="date_order"):
        read_series(save("\n".join(rows)))


def test_a_count_of_days_that_may_run_from_one_is_not_guessed(save):
    with pytest.raises(InputError, match="start"):
        read_series(save("# Start date: 20200101\nNth day,x\n" + lines(lambda d, v: f"{v - 100},{v}", DAYS)))


@pytest.mark.slow
def test_the_longest_series_has_each_cell_parsed_once_and_a_longer_is_refused_first(save, monkeypatch):
    y, parsed, tokens = counting(step="h", count=100_001), Counter(), dates._tokens
    monkeypatch.setattr(dates, "_tokens", lambda text: parsed.update([text]) or tokens(text))
    assert read_series(save(y[:-1].to_csv(header=False))).equals(y[:-1])
    assert max(parsed.values()) == 1 and date_cells.readings.cache_info().currsize == 0
    monkeypatch.delattr(reader, "arrange")
    with pytest.raises(InputError, match="more than 100,000 rows"):
        read_series(save(y.to_csv()))


def test_the_limit_is_on_a_series_and_not_on_its_table(save, monkeypatch):
    monkeypatch.setattr(reader, "MAX_DATES", 30)
    assert read_panel(save(long("North", "South"))).shape == (24, 2)
