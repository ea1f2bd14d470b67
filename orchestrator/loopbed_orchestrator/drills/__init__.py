"""Drills on a user's own system: its file, the probes, one drill, and which comes next."""
