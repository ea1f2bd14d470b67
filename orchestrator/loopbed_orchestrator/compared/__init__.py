"""Runs the built-in node beside a user's."""
