"""Starting and minding the processes of an emulation over MQTT."""
