"""Sizes well above real use, past which a mechanism is refused at once and not compiled for hours."""

FILE_BYTES = 5_000_000
SBML_BYTES = 50_000_000
SPECIES = 2000
REACTIONS = 10_000
DEPTH = 100  # of a formula's tree, counted through the named formulas that it uses
NODES = 20_000  # of one formula, with the named formulas that it uses written out
COEFFICIENT = 1_000_000
