"""Bodies by name and by their constants, their poles, and the axes of a scenario about them."""

import json
from pathlib import Path

import handmade
import numpy as np
import pytest
from pytest import approx

import trajopt
from trajopt import Body, Coast, InputError, Problem
from trajopt.io.scenario import with_changes
from trajopt.models.bodies import rotation_rad_s, zonal_coefficients
from trajopt.problems import Insertion

CERES = {"mu_km3_s2": 62.6284, "radius_km": 470}
LOW = {"initial": {"altitude_km": 500}}


def sun_latitude_deg(**keys):
    shadow = Problem(**LOW, **keys).force_model.shadow
    return np.degrees(np.arcsin(shadow.sun.direction(0.0)[2]))


def test_a_body_with_another_mass_borrows_nothing_of_the_earth():
    body = Body(**CERES)
    assert (body.name, rotation_rad_s(body), zonal_coefficients(body)) == ("unnamed", None, ())
    assert Body(mu_km3_s2=398600.5, radius_km=6378.14).name == "earth"
    assert Body().replace(**CERES).name == "unnamed"
    assert with_changes(Problem(**LOW, body=CERES), {"body.radius_km": 480}).body == Body(**CERES | {"radius_km": 480})


@pytest.mark.parametrize("ending", ["oem", "opm", "e", "script", "bsp"])
@pytest.mark.parametrize("name", [None, "ceres", "16 Psyche"])
def test_an_export_names_the_body_and_never_the_earth(name, ending, tmp_path):
    if ending == "bsp":
        pytest.importorskip("spiceypy")
    body = CERES | ({"name": name} if name else {})
    handmade.solution([Coast(600)], body=body, initial={"altitude_km": 500}).export(path := tmp_path / f"a.{ending}")
    text = path.read_bytes().lower()
    assert (name or "unnamed").lower().encode() in text
    assert b"earth" not in text
    assert b"body 399" not in text


@pytest.mark.parametrize("forces", [{"eclipses": True}, {"shadow": "cone"}], ids=["formula", "ephemeris"])
def test_under_zonals_the_sun_stands_over_the_bodys_own_equator(forces):
    mars = {"body": {"name": "mars"}, "epoch": "2029-01-01"}
    assert sun_latitude_deg(**mars, forces=forces | {"zonals": 2}) == approx(22.3, abs=0.05)
    assert sun_latitude_deg(**mars, forces=forces, frame="body") == approx(22.3, abs=0.05)
    assert sun_latitude_deg(**mars, forces=forces) == approx(-13.9, abs=0.05)


@pytest.mark.parametrize(
    ("name", "date", "latitude_deg"),
    [
        ("titan", "2017-05-24", 26.7),
        ("pluto", "2015-07-14", 51.6),
        ("vesta", "2012-08-20", 0),
        ("ceres", "2015-07-22", 4),
    ],
    ids=["Cassini's solstice", "New Horizons", "Dawn's equinox", "Dawn's solstice"],
)
def test_the_seasons_are_those_that_missions_saw(name, date, latitude_deg):
    found = sun_latitude_deg(body={"name": name}, epoch=date, frame="body", forces={"eclipses": True})
    assert found == approx(latitude_deg, abs=0.5)


def test_in_ecliptic_axes_the_zonals_are_about_the_true_pole():
    pole = Problem(**LOW, body={"name": "moon"}, frame="ecliptic", epoch="2031-01-01").force_model.body_pole
    assert np.degrees(np.arccos(pole[2])) == approx(1.54, abs=0.05)  # by Cassini's laws


def test_neptune_spins_as_naif_has_it():
    assert rotation_rad_s(Body("neptune")) == approx(1.0931e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"body": {"name": "marz"}}, "body.name: unknown body .* mars.* needs mu_km3_s2 and radius_km"),
        ({"body": CERES | {"name": "x'; Stop"}}, "body.name: should be up to 40 letters"),
        ({"body": CERES, "forces": {"zonals": 4}}, "forces.zonals: .* give body.j2"),
        ({"body": CERES, "forces": {"eclipses": True}, "epoch": "2027-01-01"}, "forces.eclipses: nothing says where"),
        ({"body": CERES | {"pole_ra_deg": 10}}, "go together"),
        ({"body": {"pole_ra_deg": 10, "pole_dec_deg": 80}}, "body.pole_ra_deg: is built in for the Earth"),
    ],
)
def test_what_is_not_known_of_a_body_is_asked_for(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**LOW, **keys)


class Thrifty(Insertion):
    """The class of the stored result whose throttle overshoots."""

    def running_cost(self, state, thrust_km_s2):
        return thrust_km_s2.T @ thrust_km_s2


@pytest.mark.parametrize("name", ["mars-eclipses", "moon-ecliptic", "ceres-as-earth", "overshooting-throttle"])
def test_a_result_of_version_1_flies_under_the_model_that_it_was_solved_with(name, tmp_path):
    path = Path(__file__).parent / "stored" / "1" / f"{name}.json"
    solution = trajopt.validate(path)
    assert solution.validation.miss == approx(json.loads(path.read_bytes())["validation"]["miss"], abs=1e-9)
    solution.save(tmp_path / "again.json")
    assert trajopt.validate(tmp_path / "again.json").trajectory.final.r_km == approx(solution.trajectory.final.r_km)
