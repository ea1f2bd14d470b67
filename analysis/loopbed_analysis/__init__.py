"""Predictions, estimates and verdicts."""
