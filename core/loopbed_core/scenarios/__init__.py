"""From a scenario's file to its points."""
