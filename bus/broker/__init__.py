"""The embedded MQTT broker, for a bench that has no other. Import it only when it is needed."""
