"""From accepted verdicts to a clean, updated map."""
