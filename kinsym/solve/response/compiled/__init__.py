"""The convolutions' inner loops, in `kinsym.native.dialect`. They are imported only to be compiled.

A time course c is zero before its start. The instrument shows y(x) = integral of c(u) g(x - u) du, where x is the time
less the centre, and the response g is a Gaussian of width s, or is measured. Everything is a block, as in
`kinsym.solve.compiled`, so the derivatives of y are those of c convolved, plus dy/dx and dy/ds times those of x and s.

There are two forms of c.

- Modes (`modes`, `exponentials`): a first-order scheme c' = K c is a sum of (A + B u) exp(z u) over the eigenvalues z
  of K. These convolve to A F(z) + B G(z), with G = dF/dz, in closed form.
- Panels (`panels`, `quadrature`): piecewise polynomials, from the integrator's steps, or from the matrix exponential
  where the modes would cancel. These convolve by Gauss rules.

With pulses a time T apart there are two courses. The *single* one follows one pulse, and ends at p. The *accumulated*
one is the sum over n >= 0 of c(u + n T) - p. `operator` puts them together.
"""
