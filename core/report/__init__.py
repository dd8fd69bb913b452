"""The report: one self-contained page about a result, and its tables as CSV."""
