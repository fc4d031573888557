"""What an interplanetary problem asks for, and how its flight is judged.

A tour is a launch and the sequence of bodies that the spacecraft then meets, as in a multiple gravity-assist (MGA)
trajectory. A leg is the way from one of those bodies to the next.

`tables` has the scenario's launch, legs and arrival, `places` locates the bodies that they name, and `checks` holds
them against each other. `tour` is the same problem in the canonical units of the search. `encounters` reads the events
off a flight in patched conics, and `periapses` off one under n-body gravity.
"""
