"""A mechanism's mathematics, set out once in `outline` and written as text, LaTeX or MathML."""
