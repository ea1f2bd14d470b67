"""Reads and checks a system file. Nothing here runs anything."""
