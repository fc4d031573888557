"""What is asked for: problems, their orbits, and the interface of a method."""
