"""What an interplanetary problem asks for, and how its flight is judged.

`tables` are the scenario's launch, legs and arrival, and `places` the bodies that they name. `tour` is the same in the
units of the search. `encounters` reads the events off a flight in patched conics, and `periapses` off one under real
gravity. `checks` holds the tables against each other.
"""
