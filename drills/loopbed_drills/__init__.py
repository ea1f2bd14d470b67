"""Drills: breaks a real system while probing it, and records what the probes saw."""
