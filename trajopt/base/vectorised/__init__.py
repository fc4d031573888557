"""Evaluating one CasADi function on many rows of inputs at once.

CasADi interprets a function's operations for one row at a time. Here its operations are read into a tape (`tape`), and
each is applied to whole columns: by a small C library if that was built (`compiled`), and else by NumPy (`columns`).
`evaluator` chooses between them.
"""
