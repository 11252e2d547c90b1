"""The emulated network: Mininet, switch targets, traffic, measurement and the Mininet CLI."""
