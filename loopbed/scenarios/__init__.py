"""Finds a scenario; the built-in ones are in the folders here."""
