"""The live view: a web server that follows a run folder, and the page that it serves."""
