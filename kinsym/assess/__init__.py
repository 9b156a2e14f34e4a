"""What a fit is worth: errors, findings, intervals and comparisons."""
