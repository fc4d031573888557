"""Make trajopt/models/earth_density.csv from NRLMSIS 2.1, and show how far the model is from that table's fit.

    python benchmarks/atmosphere_table.py [OUTPUT.csv]

It needs pymsis. Stored results fly through the table that they were solved with, so a new table needs a new key.
"""

import sys

import numpy as np
import pymsis

from trajopt.models.atmosphere import EarthAtmosphere

_FLUXES, _AP = (60, 80, 110, 150, 200, 250, 300), 15
_ALTITUDES_KM = np.r_[100:150:2.5, 150:200:5, 200:1000:20, 1000:2001:100, 2500, 3000, 4000, 6000, 1e4, 2e4, 4e4]
_DATES = np.datetime64("2030-01-15T00") + np.arange(12) * np.timedelta64(730, "h")  # each month, and every second hour
_LONGITUDES = np.arange(0, 360, 45)
_SINES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # of the latitude, so that equal areas weigh alike


def mean_densities(flux: float, altitudes_km: np.ndarray) -> np.ndarray:
    """In kg/m³, over the globe and the year."""
    indices = [flux] * len(_DATES), [flux] * len(_DATES), [[_AP] * 7] * len(_DATES)
    grid = pymsis.calculate(_DATES, _LONGITUDES, np.degrees(np.arcsin(_SINES)), altitudes_km, *indices)
    return _WEIGHTS / 2 @ grid[..., pymsis.Variable.MASS_DENSITY].astype(float).mean(axis=(0, 1))


def main(output: str | None = None) -> None:
    if output:
        table = np.column_stack([_ALTITUDES_KM, *(mean_densities(flux, _ALTITUDES_KM) for flux in _FLUXES)])
        header = f"Density in kg/m3 by NRLMSIS 2.1, averaged over the globe and the year, at Ap = {_AP}.\n"
        header += "The first column is the geodetic altitude in km, and the first row the solar flux F10.7."
        np.savetxt(output, np.vstack([[np.nan, *_FLUXES], table]), "%.5g", ",", header=header)
    for low, high in ((0, 100), (100, 2000)):
        altitudes = np.linspace(low, high, 97)
        ratios = [
            EarthAtmosphere.at_flux(f).density_kg_m3(altitudes) / mean_densities(f, altitudes) for f in (70, 130, 230)
        ]
        print(f"from {low} to {high} km the fit is within {np.abs(np.subtract(ratios, 1)).max():.1%} of NRLMSIS's mean")


if __name__ == "__main__":
    main(*sys.argv[1:])
