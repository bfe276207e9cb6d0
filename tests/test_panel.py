"""Every usual shape of a panel gives the same series."""

import numpy as np
import pandas as pd
import pytest

from seasonal_autogp.batch.panel import split_panel
from seasonal_autogp.errors import InputError
from seasonal_autogp.series.labels import as_index

MONTHS = pd.date_range("2000-01", periods=24, freq="MS", name="date")
TRUTH = {"b": pd.Series(np.arange(24.0), MONTHS), "a": pd.Series(np.arange(18.0) ** 2, MONTHS[3:21])}
WIDE = pd.DataFrame(TRUTH)
LONG = WIDE.reset_index().melt("date", var_name="name").dropna()
SHAPES = {
    "mapping": TRUTH,
    "wide": WIDE,
    "wide, dates in a column": WIDE.reset_index(),
    "wide, dates as text": WIDE.reset_index(drop=True).assign(when=MONTHS.astype(str)),
    "long": LONG,
    "long, dates as text": LONG.astype({"date": str}),
    "long, on dates": LONG.set_index("date"),
    "long, on names": LONG.set_index("name"),
    "long, by date": LONG.sort_values("date", kind="stable"),
    "long, categories": LONG.astype({"name": pd.CategoricalDtype(["a", "b", "unused"])}),
    "long, other headings": LONG.set_axis(["ds", "unique_id", "y"], axis=1)[["unique_id", "y", "ds"]],
    "two levels": LONG.set_index(["name", "date"]),
    "stacked series": LONG.set_index(["date", "name"])["value"],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_agree(shape):
    found = split_panel(SHAPES[shape])
    assert list(found) == [y.name for y in found.values()] == ["b", "a"]
    for name, y in found.items():
        assert y.tolist() == TRUTH[name].tolist()
        assert as_index(y.index).astype(str).tolist() == TRUTH[name].index.astype(str).tolist()


def test_several_names_and_values_make_tuples():
    found = split_panel(LONG.assign(region="x", cost=-LONG["value"]))
    assert list(found) == [(name, "x", column) for name in "ba" for column in ("value", "cost")]
    assert found["a", "x", "cost"].tolist() == (-TRUTH["a"]).tolist()


def test_numbers_as_names_need_by():
    stores = LONG.assign(name=LONG["name"].map({"a": 7, "b": 9}))
    with pytest.raises(InputError, match="by="):
        split_panel(stores)
    assert {name: len(y) for name, y in split_panel(stores, by="name").items()} == {9: 24, 7: 18}


def test_padding_goes_and_gaps_stay():
    weeks = pd.Series(1.0, pd.date_range("2000-01-08", periods=100, freq="W-SAT"))
    mixed = pd.concat({"m": TRUTH["b"], "q": TRUTH["b"][::3], "w": weeks}, axis=1, sort=True)
    assert [len(y) for y in split_panel(mixed).values()] == [24, 8, 100]
    assert split_panel(WIDE.mask(WIDE == 5))["b"].isna().sum() == 1


def test_a_stray_word_stays_in_its_own_series():
    text = LONG.astype({"value": str})
    text.loc[2, "value"] = "oops"
    found = split_panel(text)
    assert found["a"].tolist() == TRUTH["a"].tolist() and "oops" in found["b"].tolist()
    assert list(split_panel(WIDE.assign(note="provisional"))) == ["b", "a", "note"]


@pytest.mark.parametrize(
    ("panel", "by", "cause"),
    [
        ({}, None, "no series"),
        (WIDE.iloc[:0], None, "no series"),
        (TRUTH["a"], None, "not Series"),
        ("panel.csv", None, "not str"),
        (WIDE[["a", "a"]], None, "both called 'a'"),
        (LONG, "store", "no column 'store'"),
        (TRUTH, "name", "long table"),
        (LONG.assign(name=LONG["name"].mask(LONG.index == 4)), None, "Row 5 has no 'name'"),
    ],
)
def test_bad_panels_name_their_cause(panel, by, cause):
    with pytest.raises(InputError, match=cause):
        split_panel(panel, by)
