"""The arrival windows under J2: the longitudes at which a small engine can meet the target, and a guess for each.

An osculating target is within reach only where the short-period variation brings the orbit near it, and a stated node
only when the precession does. Between those windows the cost is many times higher, and IPOPT does not cross it. In a
`LinearModel` the cheapest control for each longitude of arrival is a convex problem, which iteratively reweighted least
squares solves, so all the longitudes can be scanned before any mesh is built.

`linear_model` and `linear_target` state that problem, `scan` solves it, and `guesses` gives a guess for each window.
"""
