"""The formulas of astrodynamics, as plain functions of numbers and CasADi symbols."""
