"""Runs a loop's script, and tells what came of it."""
