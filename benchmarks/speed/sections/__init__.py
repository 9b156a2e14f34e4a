"""Each module has `run(report)`, and is a name on the command line."""
