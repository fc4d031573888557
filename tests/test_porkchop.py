import csv
import math

import numpy as np
import pytest

import trajopt
from trajopt import InputError

DEPART, ARRIVE = ("2020-06-01", "2020-09-01"), ("2020-12-01", "2021-12-01")


def test_earth_to_mars_in_2020_has_its_least_c3_of_about_13_in_july(tmp_path):
    found = trajopt.porkchop("Earth", "mars", DEPART, ARRIVE)
    best = found.best()
    assert best["departure"].startswith("2020-07")
    assert best["c3_km2_s2"] == pytest.approx(13, abs=0.3)
    summary = trajopt.solve(found.problem()).summary
    assert summary["burns_km_s"] == pytest.approx([math.sqrt(best["c3_km2_s2"]), best["arrival_v_infinity_km_s"]])
    assert found.best("delta_v_km_s")["delta_v_km_s"] < best["delta_v_km_s"]


def test_a_cell_that_arrives_before_it_leaves_has_no_row(tmp_path):
    found = trajopt.porkchop("venus", "earth", ("2030-01-01", "2030-01-21", 3), ("2030-01-11", "2030-01-31", 3))
    found.save(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        days = [float(row["time_of_flight_days"]) for row in csv.DictReader(file)]
    assert days == pytest.approx([10, 20, 30, 10, 20, 10])
    assert np.isnan(found.figures["c3_km2_s2"]).sum() == 3
    assert list(found.to_dataframe()["time_of_flight_days"]) == days
    assert "venus to earth: 3 by 3 dates" in found._repr_html_()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("leaves", "arrives"), [(1, 1), (1, 30), (30, 1), (2, 2), (4, 4)])
def test_a_grid_of_any_shape_is_drawn(leaves, arrives, tmp_path):
    figure = trajopt.porkchop("earth", "earth", (*DEPART, leaves), (*ARRIVE, arrives)).plot(tmp_path / "a.png")
    assert np.ptp(figure.axes[0].get_xlim()) < 110
    assert np.ptp(figure.axes[0].get_ylim()) < 410


@pytest.mark.parametrize(
    ("changes", "key", "advice"),
    [
        ({"destination": "marz"}, "destination", "did you mean mars"),
        ({"depart": DEPART[::-1]}, "depart", "swap"),
        ({"depart": ("2020-13-01", "2021-01-01")}, "depart", "cannot read"),
        ({"depart": "2020-07-01"}, "depart", "the first date"),
        ({"depart": (*DEPART, 10**12)}, "depart", "limit, 10,000"),
        ({"depart": (*DEPART, 1001), "arrive": (*ARRIVE, 1000)}, "arrive", "limit is 1,000,000"),
        ({"arrive": ("2019-01-01", "2020-06-01")}, "arrive", "after the first departure"),
        ({"kernel": "missing.bsp"}, "kernel", ""),
    ],
)
def test_a_bad_request_names_its_key(changes, key, advice):
    with pytest.raises(InputError, match=advice or key) as refusal:
        trajopt.porkchop(**{"origin": "earth", "destination": "mars", "depart": DEPART, "arrive": ARRIVE} | changes)
    assert refusal.value.key == key


@pytest.mark.slow
def test_the_command_writes_a_table_a_plot_and_a_scenario_that_solves(cli, tmp_path):
    dates = ["--depart", ":".join(DEPART), "--arrive", ":".join(ARRIVE) + ":60"]
    assert "2020-07-" in cli("porkchop", "earth", "mars", *dates, "--output", "mars.csv").stdout
    assert (tmp_path / "mars.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "mars.csv").open() as file:
        least = min(float(row["c3_km2_s2"]) for row in csv.DictReader(file))
    solution = trajopt.solve(trajopt.load_scenario(tmp_path / "mars-best.toml"))
    assert solution.summary["burns_km_s"][0] ** 2 == pytest.approx(least)


def test_whole_revolutions_make_long_flights_cheaper_and_the_best_cell_solves_with_them():
    dates = ("2028-08-01", "2029-04-01", 30), ("2030-06-01", "2031-03-01", 30)
    plain, found = (trajopt.porkchop("earth", "venus", *dates, revolutions=count) for count in (0, 3))
    assert (found.figures["delta_v_km_s"] <= plain.figures["delta_v_km_s"]).all()
    best = found.best("delta_v_km_s")
    assert best["revolutions"] >= 2
    assert trajopt.solve(found.problem("delta_v_km_s")).summary["delta_v_km_s"] == pytest.approx(best["delta_v_km_s"])


def test_a_small_body_comes_from_a_file_and_its_name_stays_text(cli, tmp_path):
    keys = {"a_au": 1.458, "e": 0.223, "i_deg": 10.83, "raan_deg": 304.3, "argp_deg": 178.9, "mean_anomaly_deg": 310}
    text = 'name = "$\\\\frac$ x\\ntolerance = 1"\nepoch = 2025-11-21\n'
    (tmp_path / "body.toml").write_text(text + "".join(f"{key} = {value}\n" for key, value in keys.items()))
    dates = "--depart", "2028-01-14:2028-01-14", "--arrive", "2028-12-29:2028-12-29"
    assert cli("porkchop", "earth", "body.toml", *dates, "--output", "a.csv").returncode == 0
    best = trajopt.load_scenario(tmp_path / "a-best.toml")
    same = best.replace(target=keys | {"epoch": "2025-11-21"})
    assert best.tolerance == 1e-5
    assert trajopt.solve(best).summary["burns_km_s"] == pytest.approx(
        trajopt.solve(same).summary["burns_km_s"], abs=1e-3
    )


@pytest.mark.parametrize("count", [-1, 21, 1.5, True, "two"])
def test_a_count_of_revolutions_that_is_none_is_refused(count):
    with pytest.raises(InputError, match="revolutions"):
        trajopt.porkchop("earth", "mars", DEPART, ARRIVE, revolutions=count)
