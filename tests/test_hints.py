"""A hint never offers another quantity, nor another unit without saying to convert."""

import re
import textwrap

import pytest

import trajopt
from trajopt import Body, Coast, InputError, Maneuver, Orbit, Spacecraft
from trajopt.base.errors import SameNameWarning
from trajopt.io.registry import problem_class
from trajopt.models.forces import Atmosphere
from trajopt.problems import Hohmann, Insertion

ENDS = {"initial": {"altitude_km": 300}, "target": {"altitude_km": 900}}


def refusal(table, **keys):
    with pytest.raises(InputError) as error:
        table(**keys)
    return str(error.value)


@pytest.mark.parametrize(
    ("table", "key", "value", "wanted", "converted"),
    [
        (Spacecraft, "thrust_mN", 250, "thrust_N", 0.25),
        (Spacecraft, "thrust_lbf", 100, "thrust_N", 444.82216),
        (Spacecraft, "thrust_kn", 2, "thrust_N", 2000),
        (Spacecraft, "thurst_mN", 250, "thrust_N", 0.25),
        (Spacecraft, "wet_mass_lb", 1000, "mass_kg", 453.59237),
        (Spacecraft, "power_W", 4500, "power_kW", 4.5),
        (Spacecraft, "accel_mm_s2", 0.3, "accel_m_s2", 3e-4),
        (Spacecraft, "drag_area_ft2", 100, "drag_area_m2", 9.290304),
        (Spacecraft, "efficiency_percent", 60, "efficiency", 0.6),
        (Orbit, "altitude_m", 400e3, "altitude_km", 400),
        (Orbit, "apogee_altitude_nmi", 100, "apoapsis_altitude_km", 185.2),
        (Orbit, "i_rad", 0.5, "i_deg", 28.647890),
        (Orbit, "inclination_rad", 0.5, "i_deg", 28.647890),
        (Body, "mu_m3_s2", 3.986e14, "mu_km3_s2", 398600),
        (Atmosphere, "density_g_cm3", 1e-15, "density_kg_m3", 1e-12),
        (Hohmann, "time_of_flight_years", 2, "time_of_flight_days", 730.5),
        (Hohmann, "thrust_mN", 250, "thrust_N", 0.25),
    ],
)
def test_a_key_in_another_unit_gets_the_converted_value(table, key, value, wanted, converted):
    message = refusal(table, **{key: value})
    assert "convert" in message and "did you mean" not in message
    assert float(re.search(rf"give {wanted} = (\S+)$", message)[1]) == pytest.approx(converted)


def test_a_vector_in_another_unit_is_converted():
    assert refusal(Orbit, v_m_s=[0, 7500, 10]).endswith("v_km_s = [0, 7.5, 0.01]")


@pytest.mark.parametrize("key", ["thrust_mn", "thrust_dyn"])
def test_a_doubtful_unit_is_to_be_converted_but_gets_no_value(key):
    message = refusal(Spacecraft, **{key: 250})
    assert re.search("convert.* to N", message) and "=" not in message


@pytest.mark.parametrize(
    ("table", "key"),
    [
        (Atmosphere, "longitude_deg"),
        *((Orbit, key) for key in ("latitude", "latitude_deg", "ltdn", "ra_km", "rp_km", "period_s", "a_m_s2")),
        *((Orbit, key) for key in ("max_altitude_km", "true_longitude_deg", "eccentric_anomaly_deg", "arglat_deg")),
        *((Spacecraft, key) for key in ("isp_m_s", "propellant_kg", "min_thrust_N", "thrust_kg", "payload_mass_kg")),
        (Hohmann, "min_time_of_flight_s"),
        (Body, "j3"),
    ],
)
def test_no_other_quantity_is_offered(table, key):
    assert f"{key}: unknown key; choose from" in refusal(table, **{key: 1.0})


@pytest.mark.parametrize(
    ("table", "key", "says"),
    [
        (Orbit, "altitude", "did you mean altitude_km, which is in km?"),
        (Orbit, "alt_km", "did you mean altitude_km?"),
        (Orbit, "altidude_km", "did you mean altitude_km?"),
        (Orbit, "perigee_km", "did you mean periapsis_altitude_km or periapsis_radius_km?"),
        (Spacecraft, "dryMass_kg", "did you mean dry_mass_kg?"),
        (Hohmann, "spacecarft", "did you mean spacecraft?"),
        (Hohmann, "altitude_m", "in [initial] or [target], convert from m to km, and give altitude_km = 0.001"),
    ],
)
def test_the_same_quantity_is_found_under_another_spelling(table, key, says):
    assert refusal(table, **{key: 1.0}).endswith(says)


@pytest.mark.parametrize(
    ("text", "says"), [("250 mN", "convert it and write 0.25"), ("2 N", "so write 2"), ("5 dyn", "convert it to N")]
)
def test_a_unit_after_a_number_is_not_just_to_be_dropped(text, says, tmp_path):
    assert refusal(Spacecraft, thrust_N=text).endswith(says)
    (tmp_path / "a.toml").write_text(f"[spacecraft]\nthrust_N = {text}\n")
    with pytest.raises(InputError, match=f"{says}$"):
        trajopt.load_scenario(tmp_path / "a.toml")


def test_another_body_is_not_taken_for_a_misspelling():
    assert "did you mean" not in refusal(Body, name="mimas")
    assert "did you mean jupiter?" in refusal(Body, name="jupitor")


def test_set_and_options_get_the_converted_value(cli, tmp_path):
    (tmp_path / "a.toml").write_text('problem = "hohmann"\ninitial.altitude_km = 300\ntarget.altitude_km = 900\n')
    done = cli("solve", "a.toml", "--set", "target.i_rad=0.5")
    assert done.returncode == 2 and "target.i_rad" in done.stderr and "i_deg = 28.6478" in done.stderr
    with pytest.raises(InputError, match=r"options.max_wall_time_min: .*max_wall_time_s = 120$"):
        trajopt.solve(Insertion(**ENDS, spacecraft={"accel_m_s2": 0.01}), max_wall_time_min=2)


def test_a_keyword_argument_gets_the_converted_value():
    with pytest.raises(TypeError, match="duration_s = 7200"):
        Coast(duration_h=2)
    with pytest.raises(TypeError, match=r"delta_v_km_s = 0\.03"):
        Maneuver("trim", delta_v_m_s=30)
    with pytest.raises(TypeError, match="time_of_flight_s = 86400"):
        trajopt.solve_lambert([7e3, 0, 0], [0, 7e3, 0], time_of_flight_days=1, mu_km3_s2=4e5)


CLASS = """
    from trajopt.problems import Hohmann

    class {}(Hohmann):
        pass
"""


def test_two_loaded_classes_of_one_name_say_their_files(cli, tmp_path):
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "own.py").write_text(textwrap.dedent(CLASS.format("Lift")))
    done = cli("list", "--load", "old/own.py", "--load", "new/own.py")
    new, old = ((tmp_path / folder / "own.py").resolve() for folder in ("new", "old"))
    assert done.stderr.startswith(f"trajopt: the problem lift is taken to be Lift in {new}, and not Lift in {old}.")


def test_two_installed_classes_of_one_name_say_their_modules(tmp_path, monkeypatch):
    for package in ("first_pack", "second_pack"):
        (tmp_path / f"{package}.py").write_text(textwrap.dedent(CLASS.format("Twin")))
        (info := tmp_path / f"{package}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[trajopt.problems]\ntwin = {package}:Twin\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(SameNameWarning, match="(?=.*first_pack)(?=.*second_pack)"):
        problem_class("twin")


@pytest.mark.filterwarnings("error")
def test_a_class_that_is_defined_again_in_its_place_is_no_second_one():
    def define():
        class Redefined(Hohmann):
            pass

        return Redefined

    _, newest = define(), define()
    assert problem_class("redefined") is newest

    class Rival(Hohmann):
        name = "redefined"

    with pytest.warns(SameNameWarning, match=r"Rival in .*test_hints.py, and not .*Redefined in .*test_hints.py"):
        assert problem_class("redefined") is Rival
