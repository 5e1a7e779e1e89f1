"""The broker that needs nothing installed: amqtt, with access rules and a quick path."""
