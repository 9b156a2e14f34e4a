"""The search for the best optimum, from starting points that are drawn from the data's scales."""
