"""Integrating a plan into a trajectory, independently of every optimiser."""
