"""Bringing the parts of an older result file up to the present format, so that its plan flies as it did."""

from typing import Any

_EME2000_POLE = {"pole_ra_deg": 270.0, "pole_dec_deg": 90.0}  # with which a body's own axes are those of EME2000


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    """The document in the present format. Whatever is malformed is left for the reader to name."""
    if document["format_version"] < 2:
        _let_throttles_saturate(document)
        for scenario in (document.get("scenario"), _table(document, "own_class").get("keys")):
            if isinstance(scenario, dict):
                _keep_the_pole(scenario, bool(document.get("readings")))
    return document


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    table = parent.get(key)
    return table if isinstance(table, dict) else {}


def _let_throttles_saturate(document: dict[str, Any]) -> None:
    """Collocation's throttle is a cubic that may overshoot. Version 1 cut every throttle, and so did not say so."""
    legs = _table(document, "plan").get("legs")
    for leg in legs if isinstance(legs, list) and document.get("method") == "collocation" else ():
        if isinstance(leg, dict) and "throttle" in leg:
            leg["saturates"] = True


def _keep_the_pole(scenario: dict[str, Any], has_readings: bool) -> None:
    """In version 1 every body had the pole of EME2000. Give it that one wherever its own would change the flight."""
    body, forces = _table(scenario, "body"), _table(scenario, "forces")
    name, zonals = body.get("name", "earth"), forces.get("zonals")
    is_ecliptic = scenario.get("frame", "ecliptic" if name == "sun" else "equatorial") == "ecliptic"
    sees_the_sky = forces.get("eclipses") or has_readings
    if name != "earth" and ((is_ecliptic and (zonals or name != "sun")) or (zonals and sees_the_sky)):
        body |= _EME2000_POLE
    if "mu_km3_s2" in body:  # without a name, any mass was the Earth's
        body.setdefault("name", "earth")
