"""The solvers' inner loops, in `kinsym.native.dialect`. They are imported only to be compiled.

The problem. The state y holds the concentrations, and solves y' = f(t, y, p) = N r(t, y, p), with the stoichiometry N
and the rates r. Its sensitivities s = dy/dp solve s' = J s + df/dp, with the Jacobian J = df/dy. Both are advanced
together, under one error control. `driver` follows a run from event to event, and between two events uses a closed
form, `exponential`, or `stepping` with `dop853` or `radau`. `guards` and `foresight` watch for pulses.

Notation. h is a step's length, and x a fraction of it. A *block* is a Matrix with a row for each quantity: its value in
lane 0, and in the other lanes its derivatives by the fitted parameters, each times that parameter's seed. A block's
rows are padded to whole packs, so the state and all its sensitivities move through every step together, a pack at a
time. A solver's `slope` is f as a block.
"""
