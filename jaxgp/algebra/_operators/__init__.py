"""Operators and their matrices, as the user writes them."""
