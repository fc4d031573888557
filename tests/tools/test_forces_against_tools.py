"""Each force against Orekit's own model of it, all of them in GMAT, and the bodies against NAIF's constants."""

from datetime import UTC, datetime

import handmade
import numpy as np
import outside
import pytest
from handmade import flown, gaps
from numpy.linalg import norm

import trajopt
from trajopt import Body, Coast
from trajopt.models.bodies import frame_axes, rotation_rad_s
from trajopt.models.body_constants import BODIES
from trajopt.problems import Insertion

EPOCH = "2024-03-25T00:00:00Z"  # within Orekit's tables of the Earth's orientation
CRAFT = {"mass_kg": 100, "isp_s": 1500, "drag_area_m2": 2, "radiation_area_m2": 10}
AIR = {"density_kg_m3": 2.8e-10, "altitude_km": 200, "scale_height_km": 40}
RADIUS_M = 6378137.0


def earth(kit, flattening=0.0):
    frame = kit.frames.FramesFactory.getITRF(kit.utils.IERSConventions.IERS_2010, True)
    return kit.bodies.OneAxisEllipsoid(RADIUS_M, flattening, frame)


def third_body(name):
    return lambda kit: kit.forces.gravity.ThirdBodyAttraction(kit.bodies.CelestialBodyFactory.getBody(name))


def sunlight(kit):
    surface = kit.forces.radiation.IsotropicRadiationSingleCoefficient(10.0, 1.3)
    return kit.forces.radiation.SolarRadiationPressure(kit.bodies.CelestialBodyFactory.getSun(), earth(kit), surface)


def exponential_drag(kit):
    air = kit.models.earth.atmosphere.SimpleExponentialAtmosphere(earth(kit), 2.8e-10, 200e3, 40e3)
    return kit.forces.drag.DragForce(air, kit.forces.drag.IsotropicDrag(2.0, 2.2))


def real_drag(kit):
    jpype, model = outside.need("jpype"), kit.models.earth.atmosphere
    weather = {
        "getMinDate": lambda: kit.time.AbsoluteDate.PAST_INFINITY,
        "getMaxDate": lambda: kit.time.AbsoluteDate.FUTURE_INFINITY,
        "getDailyFlux": lambda _: 150.0,
        "getAverageFlux": lambda _: 150.0,
        "getAp": lambda _: jpype.JArray(jpype.JDouble)([15.0] * 7),
    }
    inputs = jpype.JProxy(model.NRLMSISE00InputParameters, dict=weather)
    air = model.NRLMSISE00(inputs, kit.bodies.CelestialBodyFactory.getSun(), earth(kit, 1 / 298.257223563))
    return kit.forces.drag.DragForce(air, kit.forces.drag.IsotropicDrag(2.0, 2.2))


def orekit_coasts(solution, force):
    org = outside.orekit()
    kit, vector = org.orekit, org.hipparchus.geometry.euclidean.threed.Vector3D
    start, stop = outside.orekit_dates(solution, [0, solution.trajectory.duration_s])
    state = kit.utils.PVCoordinates(*(vector(*(1e3 * part)) for part in flown(solution, 0.0).reshape(2, 3)))
    frame = kit.frames.FramesFactory.getGCRF()
    integrator = org.hipparchus.ode.nonstiff.DormandPrince853Integrator(1e-6, 300.0, 1e-9, 1e-13)
    propagator = kit.propagation.numerical.NumericalPropagator(integrator)
    propagator.setOrbitType(kit.orbits.OrbitType.CARTESIAN)
    if force:
        propagator.addForceModel(force(kit))
    orbit = kit.orbits.CartesianOrbit(state, frame, start, solution.problem.mu * 1e9)
    propagator.setInitialState(kit.propagation.SpacecraftState(orbit).withMass(100.0))
    return np.array(propagator.propagate(stop).getPosition().toArray()) / 1e3


# The last number is the gap allowed, over how far the force moves the spacecraft. docs/forces.md has the reasons.
CASES = {
    "moon": ({"third_bodies": ["moon"]}, 35786, third_body("Moon"), 2e-5),
    "sun": ({"third_bodies": ["sun"]}, 35786, third_body("Sun"), 1e-6),
    "jupiter": ({"third_bodies": ["jupiter"]}, 200_000, third_body("Jupiter"), 3e-4),
    "sunlight, cone": ({"radiation_pressure": True, "shadow": "cone"}, 35786, sunlight, 5e-3),
    "sunlight, cylinder": ({"radiation_pressure": True}, 700, sunlight, 6e-3),
    "exponential drag": ({"drag": True, "atmosphere": AIR}, 350, exponential_drag, 1e-5),
    "the Earth's drag": ({"drag": True}, 400, real_drag, 0.35),
}


@pytest.mark.parametrize("name", CASES)
def test_a_coast_under_one_force_ends_where_orekits_does(name):
    forces, altitude_km, force, allowed = CASES[name]
    seconds = 3 * 86400 if altitude_km > 2000 else 86400
    initial, keys = {"altitude_km": altitude_km, "i_deg": 40}, {"epoch": EPOCH, "frame": "body", "spacecraft": CRAFT}
    solution = handmade.solution([Coast(seconds)], initial, forces=forces, **keys)
    theirs, without = orekit_coasts(solution, force), orekit_coasts(solution, None)
    gap = norm(flown(solution, seconds)[:3] - theirs) / norm(theirs - without)
    print(f"{name}: moves it {norm(theirs - without):.3g} km, with a gap of {gap:.1e} of that")
    assert gap < allowed


@pytest.mark.parametrize("atmosphere", [None, AIR], ids=["the Earth's air", "exponential air"])
def test_gmat_flies_a_design_under_every_force_to_the_same_end(atmosphere, tmp_path):
    outside.gmat_python()
    forces = {"zonals": 4, "third_bodies": ["moon", "sun"], "drag": True, "radiation_pressure": True}
    problem = Insertion(
        initial={"altitude_km": 320, "i_deg": 51, "mean": True},
        target={"altitude_km": 420, "mean": True},
        spacecraft=CRAFT | {"thrust_N": 0.1, "drag_area_m2": 10, "radiation_area_m2": 100},
        forces=forces | {"eclipses": True, "shadow": "cone"} | ({"atmosphere": atmosphere} if atmosphere else {}),
        epoch=EPOCH,
        frame="body",
    )
    solution = trajopt.solve(problem)
    solution.export(path := tmp_path / "flight.script")
    end = flown(solution, solution.trajectory.duration_s)
    gap = gaps(outside.run_gmat(path)[0], end).max()
    print(f"after {solution.summary['revolutions']:.0f} revolutions the gap is {gap:.1e}")
    assert gap < 1e-4  # as for every export
    for line in ("Forces.PointMasses", "Forces.SRP", "Forces.Drag"):  # each is felt, so the agreement is no accident
        kept = [text for text in path.read_text().splitlines() if not text.startswith(line)]
        (tmp_path / "less.script").write_text("\n".join(kept) + "\n")
        assert gaps(outside.run_gmat(tmp_path / "less.script")[0], end).max() > 3 * gap


@pytest.mark.parametrize(
    "body",
    [
        {"name": "mars"},
        {"name": "mars", "pole_ra_deg": 300, "pole_dec_deg": 40},
        {"name": "ceres", "j2": 0.0265},
        {"mu_km3_s2": 62.6, "radius_km": 470, "j2": 0.02},
    ],
    ids=["mars", "another pole", "ceres", "unnamed"],
)
def test_gmat_flies_the_zonals_of_another_body(body, tmp_path):
    outside.gmat_python()
    keys = {"body": body, "forces": {"zonals": 2}, "epoch": EPOCH}
    solution = handmade.solution([Coast(4e4)], {"altitude_km": 400, "i_deg": 50}, **keys)
    solution.export(path := tmp_path / "flight.script")
    end = solution.trajectory.final  # the script is in the body's own axes unless GMAT has its pole
    wanted = flown(solution, end.t_s) if body == {"name": "mars"} else np.concatenate([end.r_km, end.v_km_s])
    assert gaps(outside.run_gmat(path)[0], wanted).max() < 1e-5


@pytest.mark.parametrize("name", sorted(BODIES.keys() - {"earth"}))
def test_a_body_has_naifs_pole_spin_and_number(name):
    spice, body = outside.need("spiceypy"), Body(name)
    with spice.KernelPool([str(outside.gmat_data("SPICEPlanetaryConstantsKernel.tpc"))]):
        assert spice.bodn2c(name) == BODIES[name].naif_id
        rate_deg_day = spice.bodvrd(name, "PM", 3)[1][1]
        assert rotation_rad_s(body) == pytest.approx(np.radians(rate_deg_day) / 86400, rel=2e-5)
        assert body.radius_km == pytest.approx(spice.bodvrd(name, "RADII", 3)[1][0], rel=4e-4)
        for year in (1990, 2013, 2031, 2077):
            date = datetime(year, 5, 1, tzinfo=UTC)
            pole = spice.tipbod("J2000", BODIES[name].naif_id, (date - handmade.J2000).total_seconds())[2]
            assert np.degrees(norm(frame_axes(body, "body", date)[:, 2] - pole)) < 0.015
