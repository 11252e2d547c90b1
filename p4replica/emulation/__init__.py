"""The emulated network: Mininet, switch targets, traffic and measurement."""
