"""A file of sums, however it was saved, gives the same sums or a message that names the cause."""

import gzip
import io
import json

import pytest
from openpyxl import Workbook

from seasonal_autogp.errors import InputError
from seasonal_autogp.hierarchy.sums import read_sums

SUMS = {"All": {"Café": 1, "2020": 0.5}, "Net": {"All": 1, "Fees, other": -1.25}}
PLAIN = 'total,part,weight\nAll,Café,\nAll,2020,0.5\nNet,All,1\nNet,"Fees, other",-1.25\n'
ROWS = [(total, part, weight) for total, terms in SUMS.items() for part, weight in terms.items()]


def lines(form):
    return "".join(form.format(*row) for row in ROWS)


def workbook():
    book = Workbook()
    book.active.append(["A cover"])
    page = book.create_sheet("Sums")
    for row in [("Total", "Part", "Weight"), *((t, int(p) if p.isdigit() else p, w) for t, p, w in ROWS)]:
        page.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "sums").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sums(path)

    return read


SAME = {
    "plain": PLAIN,
    "workbook": workbook(),
    "packed": gzip.compress(PLAIN.encode()),
    "UTF-16 with tabs": ("total\tpart\tweight\r\n" + lines("{0}\t{1}\t{2}\r\n")).encode("utf-16"),
    "reordered, with decimal commas": "Weight;Part;Total\n" + lines("{2:.2f};{1};{0}\n").replace(".", ","),
    "a percentage": PLAIN.replace("0.5", "50%"),
    "titles and remarks": "Our sums\n\ntotal,part,weight,note\n" + lines('{0},"{1}",{2},agreed\n') + "\nSource: us\n",
    "JSON": json.dumps(SUMS).encode("utf-8-sig"),
    "JSON in UTF-16": json.dumps(SUMS).encode("utf-16"),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAME)
def test_the_same_sums(read, kind):
    assert read(SAME[kind]) == SUMS


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (PLAIN.encode("cp1252"), "cp1252"),
        (PLAIN.replace("All,2020", "ALL,2020"), "'ALL' was taken to be 'All'"),
        (PLAIN.replace("All,2020", ",2020"), "Blank totals"),
    ],
)
def test_what_is_assumed_is_told(read, content, note):
    with pytest.warns(UserWarning, match=note):
        assert read(content) == SUMS


def test_a_total_is_not_taken_for_its_own_term(read):
    assert read("total,part\nFood,a\nFOOD,Food\nFOOD,b\n") == {"Food": {"a": 1}, "FOOD": {"Food": 1, "b": 1}}


REFUSED = {
    "row 3: '5' is not under": PLAIN.replace("0.5", "0,5"),
    "row 3: '0.5' is not under": PLAIN.replace("weight", "wieght"),
    "row 3: the weight 'n/a'": PLAIN.replace("0.5", "n/a"),
    "row 2: the weight '1,250'.*could be two": "total;part;weight\nAll;a;1,250\n",
    "row 6 needs both": PLAIN + "Net\n",
    "row 3 starts with #": PLAIN.replace("All,2020", "# of shops,2020"),
    "names 'Café' twice": PLAIN + "All,Café,2\n",
    "headings total and part": "All,a\nAll,b\n",
    "Save it as UTF-8": json.dumps(SUMS, ensure_ascii=False).encode("cp1252"),
    "empty": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_no_term_or_weight_is_lost_in_silence(read, message):
    with pytest.raises(InputError, match=f"Cannot read the sums.*{message}"):
        read(REFUSED[message])
