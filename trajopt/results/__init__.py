"""Validating a trajectory against its problem, and summarising it."""
