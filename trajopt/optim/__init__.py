"""Stating a nonlinear program (NLP), and holding its result."""
