"""What the verdicts mean for a result: the decisions in force, and the order of the rest."""
