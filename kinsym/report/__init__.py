"""A fit or a model as JSON, text, tables, plots and HTML."""
