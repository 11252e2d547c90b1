"""The P4 program: its source, what p4c makes of it, and the facts that Python takes from that."""
