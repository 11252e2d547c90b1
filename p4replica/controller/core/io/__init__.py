"""How the core waits for the world and speaks to a switch, without doing any I/O itself."""
