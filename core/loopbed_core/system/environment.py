"""The environment variables that loopbed reads or sets."""

USER, PASSWORD = "LOOPBED_MQTT_USER", "LOOPBED_MQTT_PASSWORD"
CA, CERT, KEY = "LOOPBED_MQTT_CA", "LOOPBED_MQTT_CERT", "LOOPBED_MQTT_KEY"
#: Marks a child process as a run's, for `loopbed clean`.
OWNER = "LOOPBED_OWNER"
BASE_IMAGE = "BASE_IMAGE"
