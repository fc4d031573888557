"""Missions of several phases, under dynamics of the user's own.

A user states a `mission` as a sequence of phases and `events`, whose `dynamics` have named `variables`. `orbital` and
`three_body` are the dynamics that come with the product, and `orbit_conditions` gives an `Orbit` its meaning there.

`tracing` turns a mission into the CasADi functions of a `model`, with `declarations` and `hooks` to check the user's
part. `solvers.phases` optimises that model, and `flight` propagates the answer with the integrator of `stepping`. Both
measure by the same `scales`. `result` holds the outcome, and `near_miss` puts a failed one in words.
"""
