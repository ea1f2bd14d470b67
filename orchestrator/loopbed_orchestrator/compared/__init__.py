"""Runs our own node beside a user's."""
