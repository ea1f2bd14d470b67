"""Probability laws of durations, and how a scenario writes them."""
