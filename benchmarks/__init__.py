"""Speed measurements. Run them from the root of the checkout."""
