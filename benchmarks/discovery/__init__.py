"""How often `discover` finds the catalytic scheme behind simulated runs."""
