"""The back end over MQTT, on either clock."""
