"""The kinds of guard. They stand apart from `guards` so that the solvers can know them without loading sympy."""

ARGUMENT = 0  # of an exponential or its like
ANGLE = 1  # of a sine
CORNER = 2  # the argument of abs(), or the difference that min() and max() decide by
DIVISOR = 3  # a denominator that may pass through zero together with its numerator
POLE = 4  # a denominator that no solution can take through zero
THRESHOLD = 5  # zero where a switch is thrown, and not linear in time
