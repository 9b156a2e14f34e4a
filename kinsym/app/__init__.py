"""`kinsym app`: one page in the browser, served on loopback.

The server (`server`, `session`) holds the work and computes nothing that could take long. Two processes do that, and
can be ended at any moment: one follows the text and the sliders (`preview`), and one runs the fits (`jobs`). Both work
in a private folder that is laid out as a saved one is, so a fit in the app is the fit of the saved command.
"""
