"""From a user's table to samples of durations."""
