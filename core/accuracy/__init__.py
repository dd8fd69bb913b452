"""What was missed and what was wrong, measured on a blind random sample."""
