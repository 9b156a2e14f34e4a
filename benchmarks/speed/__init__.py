"""kinsym beside its peers, in one run on one thread.

    pip install -e ".[bench]"
    python -m benchmarks.speed                       # every section
    python -m benchmarks.speed solves spectra        # some of them
    python -m benchmarks.speed --manual              # and put the tables into docs/speed.md
    python -m benchmarks.speed --without casadi      # leave a solver out
    python -m benchmarks.speed response --photosystem FOLDER    # its data.csv, in place of a simulated matrix

The tables go to standard output and to benchmarks/output/speed.md, and the plots beside that. A peer that is not
installed is left out, and the targets that need it read "not measured". Use a virtual environment of its own, because
pyglotaran holds numpy below 2.4; kinsym runs on that version too, so one interpreter serves them all.

Solvers are compared at equal achieved error. Each gets the loosest tolerance at which its concentrations and their
derivatives in ln k are within 1e-7 of the species' peak, against scipy's Radau. Finite differences cannot get there:
they run at 1e-8, and their error is printed. Every timed fit gives the constants with their standard errors, and any
pure spectra. It counts only if those are within 0.01 standard errors, 3 % and 0.1 % of an independent fit's.
Compilation is left out for everyone, except in the section `process`. A time is the least of several interleaved ones,
or a single one where it takes more than a few seconds.
"""
