"""Multiple-impulse rendezvous in a given time, by primer-vector iteration.

1. `initial_guess` searches single Lambert arcs and pairs of arcs for about a dozen starts.
2. `refinement` optimises the times and the impulses of a start with IPOPT, and drops impulses that vanish.
3. `search` adds an impulse where Lawden's primer vector exceeds 1, and refines again until nothing more is gained. The
   cheapest result over all starts is the answer.

`sequence` holds the data that they pass. All work in canonical units: μ and the initial radius are 1. A coast is
measured by its universal anomaly and not by its time, so that it is explicit on every conic.
"""
