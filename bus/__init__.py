"""The MQTT connection that the daemon and all clients use, and the embedded broker."""
