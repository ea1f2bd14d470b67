"""From samples to ranked distributions."""
