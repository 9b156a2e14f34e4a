"""The steady state that a system reaches from where it is, in `kinsym.native.dialect`.

A root of f = N r is not enough: conservation laws leave a family of them, there may be several in each family, and
where steps compete for a reactant the end depends on the way there. So `settling` integrates over growing spans, and
after each lets `newton` try to finish. That is accepted only if the rest of the way is short and straight, and if the
root passes `stability`. First-order networks are straight all the way, and need no integration.

The notation is that of `kinsym.solve.compiled`, with R = dr/dy, so that J = N R. `balances` combines the species'
equations by a matrix T, such that U = T N is in echelon form.
"""
