"""Probability distributions of durations, and how a scenario writes them."""
