"""Starts, breaks and ends processes and containers."""
