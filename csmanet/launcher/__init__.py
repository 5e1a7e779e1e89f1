"""Starting and supervising the processes of an emulation over MQTT."""
