"""The papers' tables and figures, regenerated, and every method's time and scatter over repeated data sets.

Bodenstein and Lindner's readings are measured. All other data here are simulated, with fixed seeds.
"""
