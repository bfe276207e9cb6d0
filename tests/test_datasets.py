"""The bundled series against published values."""

import pytest

from seasonal_autogp.errors import InputError
from seasonal_autogp.storage.datasets import example


def test_airline_is_series_g():
    y = example("airline")
    assert (len(y), y["1949-01-01"], y["1960-12-01"], y.sum()) == (144, 112, 432, 40363)


@pytest.mark.parametrize(
    ("name", "gaps"), [("core_cpi", ["2025-10"]), ("apparel_cpi", ["2025-10"]), ("payrolls", [])]
)
def test_us_series_are_monthly_from_1990(name, gaps):
    y = example(name)
    assert (y.name, y.index.freqstr, f"{y.index[0]:%Y-%m-%d}") == (name, "MS", "1990-01-01")
    assert y.index[y.isna()].strftime("%Y-%m").tolist() == gaps


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match="airline, core_cpi"):
        example("airlines")
