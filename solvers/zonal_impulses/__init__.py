"""Impulsive transfers under the zonal harmonics, from half a revolution to thousands.

They are optimised on mean elements, where a coast of any length has a closed form, and then corrected against the
propagator.

| module | its job |
|---|---|
| `model` | coasts and impulses on mean elements |
| `transfer` | the two ends of a transfer, and a sequence of coasts and impulses between them |
| `program` | the NLP of a given number of impulses |
| `drift_orbits` | initial guesses that wait on an orbit whose node drifts to the target's |
| `primer` | where one more impulse would save Δv |
| `search` | the choice of the whole revolutions and of the number of impulses |
| `correction` | defect correction, until the propagated plan arrives |
| `meeting` | a moving target to meet within a window |
| `rendezvous`, `hohmann`, `phasing` | the methods of those problems, which pass two-body motion on to its own solver |
"""
