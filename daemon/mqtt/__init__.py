"""The daemon's side of MQTT: reconnecting, publishing and checking delivery."""
