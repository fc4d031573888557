"""Utilities that know nothing of orbits: errors, units, input schemas, files and progress."""
