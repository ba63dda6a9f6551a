"""Operators applied to kernels by autodiff."""
