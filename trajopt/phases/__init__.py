"""Missions of several phases, under dynamics of the user's own.

A user states a `mission` as a sequence of phases and `events`, whose `dynamics` have named `variables`. `tracing` turns
that into the CasADi functions of a `model`. `solvers.phases` optimises it, and `flight` propagates the answer with the
integrator of `stepping`. `orbital` and `three_body` are the dynamics that come with the product.
"""
