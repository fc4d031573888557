import warnings
from datetime import UTC, datetime

import numpy as np
import pytest

from trajopt import InputError
from trajopt.astro.timescales import J2000_TDB, Dates


def test_the_scales_agree_with_sofas_worked_example():
    utc = Dates.of(datetime(2006, 1, 15, 21, 24, 37, 500000, UTC))
    assert utc.to("TAI").iso(6) == ["2006-01-15T21:25:10.500000"]
    assert utc.to("TT").iso(6) == ["2006-01-15T21:25:42.684000"]
    assert utc.to("TDB").iso(5) == ["2006-01-15T21:25:42.68437"]


def test_j2000_is_at_its_known_utc():
    assert J2000_TDB.to("UTC").iso(3) == ["2000-01-01T11:58:55.816"]


def test_a_leap_second_is_counted_and_written():
    dates = Dates.of(datetime(2016, 12, 31, 23, 59, 59, tzinfo=UTC)).after([0.5, 1.5, 2.5])
    assert dates.iso(1) == ["2016-12-31T23:59:59.5", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"]


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB"])
def test_seconds_come_back_from_any_scale_to_their_rounding(scale):
    start, t_s = Dates.of(datetime(2012, 3, 1, tzinfo=UTC)).to("TT"), np.random.default_rng(1).uniform(0, 2e8, 200)
    assert start.after(t_s).to(scale).since(start) == pytest.approx(t_s, abs=1e-7, rel=0)


def test_a_year_past_the_table_of_leap_seconds_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Dates.of(datetime(2090, 1, 1, tzinfo=UTC)).to("TAI").iso(1) == ["2090-01-01T00:00:37.0"]


def test_a_date_that_no_format_can_write_is_refused():
    with pytest.raises(InputError, match="years 1 to 9999"):
        J2000_TDB.after(1e12)


@pytest.mark.parametrize("day", ["1971-12-31", "1968-01-31", "1961-07-31", "1963-10-31", "1970-06-01", "1972-06-30"])
def test_a_utc_date_is_written_as_it_was_read_on_a_day_that_ends_in_a_step(day):
    for clock in ("00:00:00", "22:00:00", "23:59:59"):
        dates = Dates.of(datetime.fromisoformat(f"{day}T{clock}+00:00"))
        assert dates.iso(6) == dates.to("TT").to("UTC").iso(6) == [f"{day}T{clock}.000000"]
