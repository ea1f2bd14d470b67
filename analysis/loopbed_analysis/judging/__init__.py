"""From tallies to estimates, verdicts and advice; and when to stop."""
