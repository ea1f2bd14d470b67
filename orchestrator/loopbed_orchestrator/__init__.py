"""Injects faults, keeps time, checks invariants and tallies; starts and stops nodes."""
