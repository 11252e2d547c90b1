"""Private namespaces for an emulation, the processes in them, and what they need of the machine."""
