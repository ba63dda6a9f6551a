"""Bases and nullspaces of matrices of operators."""
