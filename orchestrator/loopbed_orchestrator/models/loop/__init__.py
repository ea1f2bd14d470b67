"""Fault injection and audit for the loop model."""
