"""Send one packet, and tell what became of it."""
