"""Kernels -> trajectories and sensitivities."""
