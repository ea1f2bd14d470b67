"""Findings as a result, on the terminal and in JUnit."""
