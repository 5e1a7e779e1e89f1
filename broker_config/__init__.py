"""Starting an MQTT broker, Mosquitto or the embedded one, with logins, access rules and TLS."""
