"""Starts the embedded broker or Mosquitto."""
