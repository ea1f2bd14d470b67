"""The run folder. No other code knows its files."""
