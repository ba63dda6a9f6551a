"""Parametrizations of systems and of boundary conditions."""
