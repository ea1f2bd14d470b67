"""What all parts share: units, distributions, topologies, scenarios and messages."""

__version__ = "0.4.0"
