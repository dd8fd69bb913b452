"""The Processing provider, whose algorithms are made from the jobs."""
