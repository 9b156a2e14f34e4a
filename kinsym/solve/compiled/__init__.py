"""The solvers' inner loops, in `kinsym.native.dialect`. They are imported only to be compiled.

Notation. A *block* is a Matrix with a row for each quantity: its value in lane 0, and in the other lanes its
derivatives by the fitted parameters, each times that parameter's seed. A block's rows are padded to whole packs, so the
state and all its sensitivities move through every step together, a pack at a time.
"""
