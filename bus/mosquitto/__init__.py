"""Writes the files of a secured Mosquitto broker, and the settings of each of its clients."""
