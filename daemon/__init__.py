"""The running bench, its connection to MQTT, and the service that supervises both."""
