"""What all parts share: units, laws, topologies, scenarios, messages, the MQTT connection."""

__version__ = "0.2.0"
