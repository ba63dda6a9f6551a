"""Differential algebras: the rings in which coefficients lie."""
