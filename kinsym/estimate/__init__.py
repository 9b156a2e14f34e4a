"""A model and its experiments -> one least-squares problem, and the methods that solve it."""
