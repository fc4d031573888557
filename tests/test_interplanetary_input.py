"""A mistake in an interplanetary scenario names its leg and its cause."""

import pytest
from interplanetary_cases import CAPTURE, ELECTRIC, EROS, MARS, PARKED, WINDOW, mission

import trajopt
from trajopt import InputError

VENUS = {"to": "venus", "min_days": 100, "max_days": 300}


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"launch": WINDOW | {"latest": "2027-01-01"}}, "launch.latest", "ends before it starts"),
        ({"launch": WINDOW | {"latest": "2300-01-01"}}, "launch.latest", "100 years"),
        ({"launch": PARKED | {"max_c3_km2_s2": 9}}, "launch", "only one of"),
        ({"launch": WINDOW | {"launcher": "atlas-v-402"}}, "launch.launcher", "atlas-v-4"),
        ({"launch": WINDOW | {"launcher": "atlas-v-401"}}, "spacecraft.isp_s", "launcher"),
        (
            {"launch": WINDOW | {"launcher": {"c3_km2_s2": [0, 9], "mass_kg": [1, 2]}}},
            "launch.launcher.mass_kg",
            "rise",
        ),
        ({"launch": WINDOW | {"earliest": "2999-01-01", "latest": "2999-12-01"}}, "legs.1.to", "cannot be placed"),
        ({"legs": []}, "legs", "one or more"),
        ({"legs": [MARS] * 11}, "legs", "limit is 10"),
        ({"legs": [VENUS, MARS | {"to": "marz"}]}, "legs.2.to", "mars"),
        ({"legs": [VENUS, MARS | {"max_days": 100}]}, "legs.2.max_days", "less than min_days"),
        ({"legs": [VENUS | {"max_days": 20000}, MARS]}, "legs.1.max_days", "limit of the search"),
        ({"legs": [VENUS, MARS], "time_of_flight_days": 800}, "time_of_flight_days", "between 220 and 720"),
        ({"legs": [VENUS, MARS], "max_time_of_flight_days": 200}, "max_time_of_flight_days", "between 220 and 720"),
        ({"legs": [MARS | {"stay_days": 30}]}, "legs.1.stay_days", "the last"),
        ({"legs": [MARS | {"to": EROS | {"e": None}}]}, "legs.1.to.e", "required"),
        ({"legs": [MARS | {"to": EROS}], "arrival": CAPTURE}, "legs.1.to.mu_km3_s2", "capture"),
        ({"legs": [MARS | {"to": {"name": "x", "kernel": "no.bsp", "naif_id": 1}}]}, "legs.1.to", "no.bsp"),
        ({"legs": [MARS | {"via": ["venus", "earth", "mars"], "max_flybys": 6}]}, "legs.1.max_flybys", "limit is 400"),
        ({"legs": [MARS | {"deep_space_burns": 1}], "spacecraft": ELECTRIC}, "legs.1.deep_space_burns", "impulses"),
        ({"spacecraft": {"thrust_N": 1, "isp_s": 3000}}, "spacecraft.mass_kg", "required with thrust_N"),
        ({"spacecraft": {"mass_kg": 900, "isp_s": -3}}, "spacecraft.isp_s", "greater than 0"),
        (
            {"arrival": {"kind": "capture", "periapsis_radius_km": 400, "e": 0}},
            "arrival.periapsis_radius_km",
            "surface",
        ),
        ({"arrival": {"kind": "capture", "periapsis_altitude_km": 400}}, "arrival.e", "required"),
        ({"arrival": CAPTURE | {"e": None, "apoapsis_altitude_km": 9}}, "arrival.apoapsis_altitude_km", "below"),
        ({"arrival": CAPTURE | {"i_deg": 90}}, "arrival.i_deg", r"unknown key(?!.*initial)"),
        ({"gravity": "n-body"}, "gravity", "parking orbit"),
        ({"objective": "time"}, "spacecraft.max_propellant_kg", "least time"),
    ],
)
def test_a_mistake_names_its_key_and_its_cause(keys, key, words):
    with pytest.raises(InputError, match=words) as caught:
        mission(**keys)
    assert caught.value.key == key


def test_a_key_of_a_leg_is_changed_by_its_number(examples):
    problem = trajopt.load_scenario(examples / "jupiter-flybys.toml", {"legs.2.max_days": 400})
    assert [leg.max_days for leg in problem.legs] == [260, 400, 850, 1300]
    with pytest.raises(InputError, match="from 1 to 4"):
        trajopt.load_scenario(examples / "jupiter-flybys.toml", {"legs.0.max_days": 400})


def test_a_mistake_in_a_file_gives_the_line_of_its_own_leg(examples, tmp_path):
    text = (examples / "jupiter-flybys.toml").read_text().replace("max_days = 850", "max_days = 85")
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=rf"legs\.3\.max_days.*line {text.splitlines().index('max_days = 85') + 1}\)"):
        trajopt.load_scenario(tmp_path / "bad.toml")


def test_no_scenario_may_name_a_scheduler():
    with pytest.raises(InputError, match="cannot be in a scenario"):
        trajopt.solve(mission(options={"scheduler": "tcp://127.0.0.1:1"}))
