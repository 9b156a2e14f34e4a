"""Mechanism -> sympy: rate equations, derivatives, conservation laws and closed forms."""
