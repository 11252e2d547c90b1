"""The Mininet network: its layout, hosts and switches, and the ticker that drives their sync."""
