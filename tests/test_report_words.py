"""Units that suit a quantity's size, and the dates and the time in shadow of a report."""

import math
from functools import partial

import pytest
from drawn import LOW, MU, Page, flown

from trajopt import Coast, Impulse, Orbit, Problem
from trajopt.cli.solve import _describe
from trajopt.plots.eclipses import eclipse_durations_s, shadow_about
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import columns_of, quantity

RADIUS = 6378.137
PERIOD = math.tau * math.sqrt(LOW**3 / MU)
AT_EQUINOX = partial(Problem, epoch="2026-03-20T14:46", frame="body")  # when the Sun is along x


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (7.003e-05, "km/s", "70.03 mm/s"),
        (-0.25, "km/s", "-250 m/s"),
        (4.2313084, "km/s", "4.2313 km/s"),
        (0.0, "km/s", "0 km/s"),
        (2.6e-13, "km²/s²", "0 km²/s²"),
        (0.0123, "km", "12.3 m"),
        (384400.4, "km", "384,400 km"),
        (2 * 149597870.7, "km", "2 au"),
        (5400, "s", "90 min"),
        (10 * 365.25 * 86400, "s", "10 years"),
        ([0.002, 1500.0], "km", "0.002, 1500 km"),
        (1.13e-5, "deg", "0.00001°"),
        (9.07e-7, "", "9.07e-07"),
        (math.nan, "", "–"),
    ],
)
def test_a_quantity_is_given_in_a_unit_that_suits_it(value, unit, text):
    assert quantity(value, unit) == text


def test_a_table_keeps_each_rows_order_and_drops_only_the_noise_of_a_speed():
    columns = columns_of([{"burn_km_s": 2.0, "miss": 1.0}, {"first": 1, "burn_km_s": 1e-9, "miss": 1e-9}])
    assert list(columns.items()) == [("first", [None, 1]), ("burn_km_s", [2, 0]), ("miss", [1, 1e-9])]


def test_solve_prints_the_stored_figure_and_beside_it_a_unit_that_suits():
    lines = _describe(flown([Impulse([0, 7.003e-5, 0]), Coast(60)])).splitlines()
    rows = {line.split()[0]: line.split(maxsplit=1)[1] for line in lines}
    assert (rows["delta_v_km_s"], rows["time_of_flight_s"]) == ("7.003e-05  (70.03 mm/s)", "60")


@pytest.mark.parametrize("beta_deg", [0, 50, 65.655, 70])
def test_an_eclipse_lasts_as_long_as_on_a_circle_at_that_beta_angle(beta_deg):
    """At 65.655° it lasts under 2° of the orbit, which is less than the step between two rows."""
    orbit = Orbit(radius_km=LOW, i_deg=90, raan_deg=beta_deg, true_anomaly_deg=2.5)
    rows = PlotData.of(flown([Coast(PERIOD)], orbit, cls=AT_EQUINOX)).orbit_rows
    few = rows._replace(**{name: getattr(rows, name)[::10] for name in ("t_s", "r_km", "v_km_s")})
    x, y, _ = (shadow := shadow_about(rows)).sun.direction(PERIOD / 2)
    cosine = math.sqrt(1 - (RADIUS / LOW) ** 2) / math.cos(math.radians(beta_deg) - math.atan2(y, x))
    expected = [PERIOD * math.acos(cosine) / math.pi] if cosine < 1 else []
    assert bool(expected) == (beta_deg < 70)
    assert list(eclipse_durations_s(few, shadow)) == pytest.approx(expected, abs=0.5)


@pytest.mark.slow
def test_the_report_gives_the_arrival_date_and_the_time_in_shadow_in_words(tmp_path):
    solution = flown(
        [Impulse([0, 1e-6, 0]), Coast(2 * PERIOD)], Orbit(radius_km=LOW, true_anomaly_deg=180), cls=AT_EQUINOX
    )
    solution.report(tmp_path / "page.html")
    texts = Page(tmp_path / "page.html").texts
    (story,) = (text for text in texts if text.startswith("The spacecraft"))
    share = math.asin(RADIUS / LOW) / math.pi
    assert "departs on 20 Mar 2026 14:46 UTC and arrives on 20 Mar 2026 18:00 UTC, after 3.2381 h" in story
    minutes = float(story.partition("in the shadow of the Earth for ")[2].partition(" min")[0])
    assert minutes == pytest.approx(2 * share * PERIOD / 60, abs=0.1)
    assert f"({100 * share:.3g}% of the flight), in 3 eclipses, of which the longest lasts 35.4 min" in story
    assert {"time of flight", "1 mm/s", "20 Mar 2026 14:46:00"} <= set(texts)
    assert "delta_v_km_s" not in texts
