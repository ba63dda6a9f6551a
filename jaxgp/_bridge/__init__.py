"""SymPy expressions and operators as JAX functions."""
