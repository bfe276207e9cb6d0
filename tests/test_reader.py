"""Files as people save them give the known series, or a message that names the cause."""

import argparse
import os
import random
import subprocess
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from seasonal_autogp.errors import InputError
from seasonal_autogp.series.reader import (
    add_reader_options,
    describe_reading,
    read_panel,
    read_series,
    reader_options,
    unpacking,
)

MONTHS = pd.date_range("1998-01", periods=36, freq="MS")
QUARTERS = pd.date_range("1998-01", periods=12, freq="QS")
VALUES = [900.5 + 37 * i + 100 * (i % 12) for i in range(36)]
Y, Q = pd.Series(VALUES, MONTHS), pd.Series(VALUES[:12], QUARTERS)
GAPPED = Y.mask(MONTHS.isin(MONTHS[5:6]))
NAMES = [f"{day:%b}" for day in MONTHS[:12]]
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
YEARS = [[1998 + k, *VALUES[12 * k : 12 * k + 12]] for k in range(3)]


def lines(row, series=Y):
    return "".join(row(day, value) + "\n" for day, value in series.items())


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


BODY = lines(lambda d, v: f"{d:%Y-%m-%d},{v}")
CLEAN = "date,sales\n" + BODY


@pytest.fixture
def save(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "file.dat"
        if isinstance(content, dict):
            book = Workbook()
            book.remove(book.active)
            for name, rows in content.items():
                page = book.create_sheet(name)
                for row in rows:
                    page.append(list(row))
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


def same(found, truth=Y):
    assert isinstance(found.index, pd.DatetimeIndex)
    assert found.dtype == float
    assert list(found.index) == list(truth.index)
    np.testing.assert_array_equal(found, truth)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n"), ("  ", "\n")]
)
def test_encodings_and_separators(save, encoding, separator, end):
    text = CLEAN.replace("sales", "Größe").replace(",", separator).replace("\n", end)
    y = read_series(save(text, encoding))
    same(y)
    assert y.name == "Größe"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
@pytest.mark.parametrize("name", ["Café", "Año", "Produção", "Århus", "Œuvres", "€", "“Net” – m²", "sales"])
def test_a_short_western_file_keeps_its_names(save, name, encoding):
    y = read_series(save(f"date;{name}\r\n2020-01-01;1\r\n2020-02-01;2\r\n2020-03-01;3\r\n", encoding))
    assert (y.name, y.tolist()) == (name, [1, 2, 3])
    assert ("cp1252" in str(y.attrs)) == (encoding == "cp1252" and not name.isascii())


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_the_only_accent_may_come_late_in_a_long_file(save, encoding):
    days = pd.date_range("1950", periods=12_000)
    rows = [f"{day:%Y-%m-%d},North,{i}" for i, day in enumerate(days)] + [
        "1950-01-01,Süd,1",
        "1950-01-02,Süd,2",
    ]
    assert list(read_panel(save("\n".join(["date,shop,value", *rows]), encoding))) == ["North", "Süd"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Продажи", "cp1251"), ("販売、合計", "shift_jis"), ("销量", "gbk")]
)
def test_another_code_page_keeps_its_numbers_and_asks_for_its_name(save, name, encoding):
    path = save(CLEAN.replace("sales", name), encoding)
    same(y := read_series(path))
    assert "set encoding" in y.attrs["reading"][0]
    assert read_series(path, encoding=encoding).name == name


def test_dates_in_another_code_page_ask_for_its_name(save):
    path = save("时间,销量\n" + "".join(f"{d.year}年{d.month}月,{v}\n" for d, v in Y.items()), "gbk")
    with pytest.raises(InputError, match=r"no dates were found.*set encoding"):
        read_series(path)
    same(read_series(path, encoding="gbk"))


SPELLINGS = (
    "%Y-%m|%Y/%m|%m/%Y|%YM%m|%Y M%m|%b %Y|%B %Y|%Y %b|%b-%y|%y-%b|%b. %Y|%Y%m|%Y.%m|%m.%Y|%Y%m%d|%d/%m/%Y|%m/%d/%Y"
    "|%d.%m.%y|%m/%d/%y|%y/%m/%d|%d %b %Y|%d-%b-%y|%b %d, %Y|%A, %B %dst %Y|%d%b%Y|%Y-%m-%d 00:00:00|%Y年%m月"
    "|%Y-%m-%dT00:00:00Z|%Y-%m-%dT00:00:00+09:00|%m/%d/%Y 12:00 AM|%b %Y (p)|%Y-%m-15|%Y年%m月%d日"
)


@pytest.mark.parametrize("spelling", SPELLINGS.split("|"))
@pytest.mark.parametrize("ends", [False, True])
def test_spellings_of_months(save, spelling, ends):
    shift = pd.offsets.MonthEnd(0) if ends else pd.Timedelta(0)
    same(read_series(save("Date;sales\n" + lines(lambda d, v: f"{d + shift:{spelling}};{v}"))))


@pytest.mark.parametrize(
    "spelling",
    ["{y}Q{q}", "{y}-Q{q}", "Q{q} {y}", "{q}Q{y}", "{q}Q{s}", "Q{q}-{s}", "{y}T{q}", "{y}:{q}", "{y}.{q}", "{y}{q}",
     "{q}. Quartal {y}", "{y} {r}", "{y},{q}", "{y},Q{q}", "{y},Q0{q}", "{y},Quarter {q}", "{e:%Y-%m-%d}", "{e:%b %Y}",
     "{d:%b}-{e:%b} {y}", "{f}"],
)  # fmt: skip
def test_spellings_of_quarters(save, spelling):
    def row(d, v):
        parts = {"y": d.year, "s": f"{d:%y}", "q": d.quarter, "r": ["I", "II", "III", "IV"][d.quarter - 1]}
        end, fraction = d + pd.offsets.QuarterEnd(0), d.year + (d.quarter - 1) / 4
        return spelling.format(**parts, d=d, e=end, f=fraction) + f",{v}"

    same(read_series(save(lines(row, Q))), Q)


@pytest.mark.parametrize("step", ["D", "B", "W-SAT", "28D"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y"])
def test_days_and_weeks_keep_their_dates(save, step, spelling):
    truth = pd.Series(VALUES, pd.date_range("2019-12-14", periods=36, freq=step))
    same(read_series(save(lines(lambda d, v: f"{d:{spelling}},{v}", truth))), truth)


def test_two_digit_years_form_one_run(save):
    truth = pd.Series(1.5, pd.date_range("1928-01", "2020-12", freq="MS"))
    same(read_series(save(lines(lambda d, v: f"{d:%b-%y},{v}", truth))), truth)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1 234,5", 1234.5), ("1\u202f234,5", 1234.5), ("1'234.5", 1234.5),
     ("12,34,567", 1234567), ("1.234.567", 1234567), ("$1,234.50", 1234.5), ("-$5", -5), ("$(5.00)", -5),
     ("12,5 €", 12.5), ("USD 7", 7), ("−3.5", -3.5), ("3.5-", -3.5), ("1.5E+03", 1500), ("0,125", 0.125), (".5", 0.5),
     ("4.5%", 4.5), ("12.5 p", 12.5), ("12.5(r)", 12.5), ("12²", 12), ("１２．５", 12.5), ("1e-300", 1e-300)],
)  # fmt: skip
def test_spellings_of_numbers(save, cell, value):
    assert read_series(save(f"date;x\n2020-01;{cell}\n2020-02;{cell}\n")).tolist() == [value, value]


@pytest.mark.parametrize(
    "mark", ["", ".", "...", "-", ":", "NA", "n/a", "NaN", "#N/A", "#DIV/0!", "(S)", "null"]
)
def test_missing_marks(save, mark):
    same(read_series(save(CLEAN.replace(str(VALUES[5]), mark))), GAPPED)


def january(d, text):
    return text if d.month == 1 else ""


LAYOUTS = {
    "no heading": BODY,
    "any day of the month": lines(lambda d, v: f"{d:%Y-%m}-{2 * d.month},{v}"),
    "pandas heading": ",0\n" + BODY,
    "titles and footers": f'Sales, 1998 to 2000\nExported,2024-05-06\n\n{CLEAN}\nTotal,99\n"1) See, e.g., p. 5"\n',
    "date as title and footer": f"March 2024\n\n{CLEAN}\n2024-05-06\n",
    "units row": "date,sales\n,USD\n" + BODY,
    "sep line and fence": "sep=;\n" + CLEAN.replace(",", ";") + "```\n",
    "remark inside": CLEAN.replace("1999-06", "Break in series\n\n1999-06"),
    "heading repeated": CLEAN.replace("1999-06", "\ndate,sales\n1999-06"),
    "subtotals": CLEAN.replace("1999-01", "Total 1998,5\n1999-01"),
    "newest first": lines(lambda d, v: f"{d:%b %Y},{v}", Y[::-1]),
    "shuffled": lines(lambda d, v: f"{d:%d/%m/%Y},{v}", Y.sample(frac=1, random_state=0)),
    "row repeated": CLEAN + f"1998-01-01,{VALUES[0]}\n",
    "values first": "sales,note,date\n" + lines(lambda d, v: f"{v},ok,{d:%Y-%m}"),
    "row numbers": ",date,sales\n" + lines(lambda d, v: f"{VALUES.index(v)},{d:%Y-%m},{v}"),
    "date and its parts": "date,year,month,x\n" + lines(lambda d, v: f"{d:%F},{d.year},{d.month},{v}"),
    "release dates": "released,date,x\n" + lines(lambda d, v: f"{d + pd.Timedelta(days=45):%F},{d:%F},{v}"),
    "year and month": "Year,Month,x\n" + lines(lambda d, v: f"{d.year},{d.month},{v}"),
    "month and year": "Month,x,Year\n" + lines(lambda d, v: f"{d:%B},{v},{d.year}"),
    "year month day": "year,month,day,x\n" + lines(lambda d, v: f"{d.year},{d.month},15,{v}"),
    "period codes": "id\tyear\tperiod\tvalue\n"
    + lines(lambda d, v: f"A1\t{d.year}\tM{d:%m}\t{v}")
    + "A1\t2000\tM13\t5",
    "year once": lines(lambda d, v: f"{january(d, d.year)};{GERMAN[d.month - 1]};{v}".replace(".", ",")),
    "year above": lines(lambda d, v: january(d, f"{d.year}\n") + f"{d:%b},{v}"),
    "year with January": lines(lambda d, v: january(d, f"{d.year} ") + f"{d:%b},{v}"),
    "datevalue": lines(lambda d, v: f" {d.year} {d.month:2} {v:9}"),
    "x13 table": "date\tx.d11\n------\t------\n" + lines(lambda d, v: f"{d:%Y%m}\t{v:+.14E}"),
    "spaces in dates": "Date  Net sales\n" + lines(lambda d, v: f"{d:%d %b %Y}  {v}"),
    "month year spaces": lines(lambda d, v: f"{d:%b %Y} {v}"),
    "markdown": "| date | x |\n|---|---|\n" + lines(lambda d, v: f"| {d:%Y-%m} | {v} |"),
    "decimal years": lines(lambda d, v: f"{d.year + (d.month - 1) / 12:.3f},{v}"),
    "serial days": lines(lambda d, v: f"{(d - datetime(1899, 12, 30)).days},{v}"),
    "years and quarters too": "1998,1\n1999,2\n" + lines(lambda d, v: f"{d.year} Q{d.quarter},7", Q) + BODY,
    "year table": table([["Sales"], ["Year", *NAMES, "Total"], *([*row, 5] for row in YEARS)]),
    "year table numbered": table([["Year", *range(1, 13)], *YEARS]),
    "year table bare": table(YEARS, " "),
    "year table as R prints it": table([["", *NAMES], *YEARS], "  "),
    "months down": table(zip(["", *NAMES], *YEARS, strict=True)),
    "across": table([["name", *MONTHS.strftime("%Y-%m"), "Total"], ["sales", *VALUES, 5]]),
    "across in two rows": table(
        [["", *(january(d, d.year) for d in MONTHS)], ["", *NAMES * 3], ["x", *VALUES]]
    ),
    "workbook": {
        "Notes": [["Made", datetime(2024, 1, 2)]],
        "Data": [[], [None, "date", "x"], *((None, *r) for r in Y.items())],
    },
    "workbook of years": {str(y): [["date", "x"], *Y[str(y)].items()] for y in (2000, 1999, 1998)},
    "workbook cuts .10": {"A": [["date", "x"], *([d.year + d.month / 100, v] for d, v in Y.items())]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    same(read_series(save(LAYOUTS[layout])))


def both(row):
    return lines(lambda d, v: row(d, "A", v)) + lines(lambda d, v: row(d, "B", -v))


PANELS = {
    "wide": "date,A,B\n" + lines(lambda d, v: f"{d:%Y-%m},{v},{-v}"),
    "long": "who,date,x,flag,decimals\n" + both(lambda d, k, v: f"{k},{d:%Y-%m},{v},{january(d, 'p')},1"),
    "long years": table(
        [
            ["id", "Year", *NAMES],
            *(["A", *r] for r in YEARS),
            *(["B", r[0], *(-v for v in r[1:])] for r in YEARS),
        ]
    ),
    "across": table([["", *MONTHS.strftime("%b %Y")], ["A", *VALUES], ["B", *(-Y)]]),
    "stacked": f"A\n{BODY}\nB\n{BODY.replace(',', ',-')}",
    "side by side": table(
        [["date", "A", "date", "B"], *zip(MONTHS.date, Y, MONTHS.date[::-1], -Y[::-1], strict=True)]
    ),
    "sheets": {"A": list(Y.items()), "B": list((-Y).items())},
}


@pytest.mark.parametrize("layout", PANELS)
def test_several_series(save, layout):
    path = save(PANELS[layout])
    panel = read_panel(path)
    assert list(panel) == ["A", "B"]
    same(panel["A"])
    same(panel["B"], -Y)
    same(read_series(path, column="b"), -Y)
    same(read_series(path, column="#1"))
    with pytest.raises(InputError, match=r"(?s)2 series.*column.*#1 +A.*#2 +B"):
        read_series(path)


def test_long_file_with_number_codes(save):
    text = "date,store,sales\n" + both(lambda d, k, v: f"{d:%Y-%m},{ord(k)},{v}")
    same(read_panel(save(text))["66"], -Y)


def test_labels_separate_series_that_share_no_date(save):
    text = "date,region,x\n" + lines(lambda d, v: f"{d:%Y-%m},{'N' if d.year < 2000 else 'S'},{v}")
    assert read_panel(save(text)).count().to_dict() == {"N": 24, "S": 12}


def test_a_fault_in_one_column_blocks_only_that_column(save):
    path = save(PANELS["wide"].replace(f"-{VALUES[3]}", "oops"))
    same(read_series(path, column="A"))
    with pytest.raises(InputError, match="series 'B': row 5: 'oops'"):
        read_panel(path)


WHOLE = Y.round(-1) + 1001
IN_UTC = lines(lambda d, v: f"{d.tz_localize('Europe/Berlin').tz_convert('UTC').isoformat()},{v}")
SETTLED = {
    "date_order": (lines(lambda d, v: f"{d:%d/%m/%Y},{v}", Y[:12]), "dmy", Y[:12]),
    "decimal": (lines(lambda d, v: f"{d:%Y-%m};{v / 1000:.3f}", WHOLE), ",", WHOLE),
    "frequency": (lines(lambda d, v: f"{d.year} {d.quarter} {v}", Q[:4]), "quarterly", Q[:4]),
    "date_column": ("a,b,x\n" + lines(lambda d, v: f"{d + pd.Timedelta(days=45):%F},{d:%F},{v}"), "b", Y),
    "date_format": (lines(lambda d, v: f"P{d:%y%m},{v}"), "P%y%m", Y),
    "start": ("sales\n" + lines(lambda d, v: str(v)), "1998-01", Y),
    "time_zone": (IN_UTC, "Europe/Berlin", Y),
    "missing": (CLEAN.replace(str(VALUES[5]), "closed"), "closed", GAPPED),
    "skip_rows": (CLEAN + ",12345\n", "38", Y),
}


@pytest.mark.parametrize("option", SETTLED)
def test_the_option_that_the_message_names_settles_it(save, option):
    text, value, truth = SETTLED[option]
    path, flag = save(text), "--" + option.replace("_", "-")
    with pytest.raises(InputError, match=flag):
        read_series(path)
    parser = argparse.ArgumentParser()
    add_reader_options(parser)
    same(read_series(path, **reader_options(parser.parse_args([flag, value]))), truth)
    assert flag in parser.format_help()


def test_numbered_weeks(save):
    y = read_series(save("year,week,x\n2020,52,1\n2020,53,2\n2021,1,3\n"))
    same(y, pd.Series([1, 2, 3], pd.date_range("2020-12-21", periods=3, freq="7D")))
    assert y.name == "x"


def test_a_yearly_value_is_not_a_period_number(save):
    same(read_series(save("date,x\n1998-01,1\n1998-02,2\n1998,3\n")), pd.Series([1, 2], MONTHS[:2]))


def test_other_options(save):
    same(read_series(save(CLEAN.replace(str(VALUES[5]), "-999.0")), missing=-999), GAPPED)
    assert read_series(save(CLEAN.replace("sales", "売上"), "shift_jis"), encoding="shift_jis").name == "売上"
    same(read_series(save(CLEAN.replace(",", "~")), separator="~"))
    same(read_series(save(PANELS["sheets"]), sheet="B"), -Y)
    same(read_series(save(LAYOUTS["years and quarters too"]), frequency="quarterly"), Q * 0 + 7)


FISCAL = lines(lambda d, v: f"{d.year - (d.month < 4)},{d:%b},{v}", Y[3:27])
REFUSED = {
    "row 2 .*'1998-13-01' is not a date": CLEAN.replace("1998-01-01", "1998-13-01"),
    "row 3 .*'1998-02-30' is not a date": CLEAN.replace("1998-02-01", "1998-02-30"),
    "row 37 .*'Dze 2000' is not a date": CLEAN.replace("2000-12-01", "Dze 2000"),
    "row 4 .*'' is not a date": CLEAN.replace("1998-03-01", ""),
    "row 3: '5k' is not a number": CLEAN.replace(str(VALUES[1]), "5k"),
    "row 2: '900.5 kg' is not a number": "date,x\n" + BODY.replace("\n", " kg\n"),
    "row 3: 'inf' is infinite": CLEAN.replace(str(VALUES[1]), "inf"),
    "row 3: '1e999' is infinite": CLEAN.replace(str(VALUES[1]), "1e999"),
    "row 3: '1,5' does not fit": CLEAN.replace(str(VALUES[1]), '"1,5"'),
    "row 3 has more cells": CLEAN.replace(str(VALUES[1]), "1,037.5"),
    "row 2 has more cells": "date,x\n" + BODY.replace(".", ","),
    "row 2 has fewer cells": "2020-01 1 2\n2020-02 33\n2020-03 5 6\n",
    "row 3: a quotation mark": CLEAN.replace(str(VALUES[1]), '5,"open'),
    "1998-01-01 has two values.*row 2.*row 38": CLEAN + "1998-01-01,5\n",
    "mix units": "2020-01,$5\n2020-02,€6\n",
    "mix days .* and months": "2020-01-31,1\n2020-02,2\n2020-03-31,3\n",
    "does not fit the date order": "13/01/2020,1\n02/13/2020,2\n",
    "1012 with a decimal comma": "2020-01,987\n2020-02,1.012\n",
    "days without a year": table([f"Jan-{day}", 5] for day in range(10, 25)),
    "follows December": FISCAL,
    "start in mid-year": table([["Year", *NAMES[6:], *NAMES[:6]], *YEARS]),
    "row 1: some periods are left out": table([YEARS[0][:7], *YEARS[1:]], " "),
    "row 15 .*'Feb' is not a date": lines(lambda d, v: f"{'' if d > MONTHS[0] else 1998},{d:%b},{v}").replace(
        f",Jan,{VALUES[12]}", "\n"
    ),
    "'Mya' is not a month": LAYOUTS["year table"].replace("May", "Mya"),
    "row 4 has more values": LAYOUTS["year table"].replace("1999,", "1999,,"),
    "row 4 .*'Mar' is not a date": LAYOUTS["year above"].replace("1998", "l998"),
    "like fiscal years": "2009-10,1\n2010-11,2\n2011-12,3\n",
    "both down and across": table([["", *MONTHS[:4].date], *([d, 1, 2, 3, 4] for d in MONTHS[:5].date)]),
    "Yearly data": table([year, year * 1.5] for year in range(1990, 2020)),
    "formula with no stored result": {"A": [*Y[:5].items(), [MONTHS[5], "=B5+1"], *Y[6:].items()]},
    "empty": "\n",
    "no numbers": "date,sales\n",
    "HTML": "<!DOCTYPE html>\n<p>404</p>",
    "protected by a password": b"\xd0\xcf\x11\xe0" + bytes(100) + "EncryptedPackage".encode("utf-16-le"),
    "holds no table": b"\xd0\xcf\x11\xe0" + bytes(100),
    "damaged": b"PK\x03\x04 and no more",
    "not a text": bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(save, message):
    with pytest.raises(InputError, match="^file.dat: .*" + message):
        read_series(save(REFUSED[message]))


def test_bad_paths_and_options(save, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be opened"):
            read_series(path)
    for name in (
        "decimal",
        "encoding",
        "sheet",
        "separator",
        "skip_rows",
        "start",
        "time_zone",
        "date_column",
    ):
        with pytest.raises(InputError, match=name):
            read_series(save(CLEAN), **{name: "nonsense"})
    with pytest.raises(TypeError, match="colum"):
        read_series(save(CLEAN), colum="sales")


def test_limits(save):
    path = save("x")
    os.truncate(path, unpacking.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 50 MB"):
        read_series(path)
    for text in ("1,2\n" * 2_000_001, "," * 3000 + "\n" + "2020-01,1\n" * 1000):
        with pytest.raises(InputError, match="2,000,000 cells"):
            read_series(save(text))
    for content, message in ((bytes(100_000_001), "unpacks to more"), (b"<c />" * 2_000_001, "cells")):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("[Content_Types].xml", "")
            archive.writestr("xl/worksheets/sheet1.xml", content)
        with pytest.raises(InputError, match=message):
            read_series(path)


@pytest.mark.slow
def test_damage_gives_a_series_or_an_input_error(save):
    """One changed character never crashes the reader, and never alters more than one year."""
    rng, read = random.Random(0), 0
    texts = [text for text in LAYOUTS.values() if isinstance(text, str)]
    for _ in range(300):
        text = rng.choice(texts)
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *'0,;" \n-Qx']) + text[at + 1 :]
        try:
            y = read_series(save(text))
        except InputError:
            continue
        read += 1
        assert (y.reindex(MONTHS) == Y).sum() >= 24, text
    assert read > 50


def test_the_description_says_what_was_done(save):
    text = describe_reading(save(LAYOUTS["subtotals"].replace(f"1998-05-01,{VALUES[4]}\n", "")))
    for part in ("sales", "1998-01-01 to 2000-12-01, monthly, with 1 date(s) absent", "commas", "row 13"):
        assert part in text
    assert "#2   B" in describe_reading(save(PANELS["wide"]))


def test_importing_is_light():
    code = "import sys, seasonal_autogp.series.reader, seasonal_autogp.storage.fred; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"python_calamine", "narwhals", "urllib.request"} & set(loaded.split())


TOTAL = "NOT ADJUSTED / Retail and food services sales, total"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "column", "twin", "count"),
    [
        ("fred_new_header_HOUSTNSA.csv", None, "fred/HOUSTNSA", 809),
        ("census_mtis-inventory.txt", "tbtivu", "fred/TOTBUSIMNSA", 330),
        ("census_mrtssales92-present.xlsx", TOTAL, "fred/MRTSSM44X72USN", 413),
        ("destatis_61111-0002_de.csv", "Verbraucherpreisindex", "extra/DE_CPI", 406),
        ("fred_old_header_HOUSTNSA.csv", None, ("1959-01", 96.2, 120.3), 756),
        ("fred_IPB50001N.xlsx", None, ("1919-01", 4.7841, 106.0004), 1280),
        ("bls_wide_LNS14000000.xlsx", None, ("1948-01", 3.4, 4.1), 918),
        ("ons_series-070322.csv", None, ("1988-01", 46.9, 114.6), 409),
        ("eurostat_prc_hicp_midx_linear.csv", "Austria", ("2008-01", 105.58, 170.2), 214),
        ("x13_datevalue_automobile_dealers.dat", None, ("1992-01", 25800, 81010), 282),
    ],
)  # fmt: skip
def test_files_as_agencies_publish_them(file, column, twin, count):
    if not (folder := os.environ.get("SEASONAL_AUTOGP_DATA")):
        pytest.skip("SEASONAL_AUTOGP_DATA is not set")
    root = Path(folder).parent
    if not (root / "raw" / file).exists():
        pytest.skip("the agency files are not beside SEASONAL_AUTOGP_DATA")
    y = read_series(root / "raw" / file, column=column)
    assert len(y) == count
    if isinstance(twin, str):
        same(y, pd.read_csv(root / f"{twin}.csv", index_col=0, parse_dates=True).iloc[:, 0])
    else:
        assert list(y.index) == list(pd.date_range(twin[0], periods=count, freq="MS"))
        assert (y.iloc[0], y.iloc[-1]) == twin[1:]


@pytest.mark.parametrize("end", ["\x1a", "\x00" * 3, "\x0c", "Source: A+B-C ~{x~} *****\n"])
def test_plain_text_needs_no_guess_whatever_ends_it(save, end):
    same(y := read_series(save(CLEAN + end)))
    assert "reading" not in y.attrs


@pytest.mark.slow
@pytest.mark.parametrize("first", ["", "sa.adjust", "sa.example('airline')"])
def test_the_reader_is_an_attribute_of_the_package(first):
    code = f"import seasonal_autogp as sa\n{first}\nassert sa.series.reader.read_series is sa.read_series"
    subprocess.run([sys.executable, "-c", code], check=True)
