"""What goes over MQTT, and the connection that it goes by."""
