"""Expressions -> readable Python source -> numba kernels, cached by the mechanism's structure."""
