"""Initial guesses for a low-thrust transfer, made from the problem alone or from an earlier trajectory."""
