"""What all parts share: units, laws, topologies, scenarios, messages, the MQTT connection."""

__version__ = "0.4.0"
