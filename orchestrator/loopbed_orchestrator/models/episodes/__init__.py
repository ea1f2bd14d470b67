"""Chance and tallies for the companion models."""
