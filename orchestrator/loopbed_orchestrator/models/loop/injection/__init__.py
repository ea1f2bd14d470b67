"""Draws all that happens to a loop by chance."""
