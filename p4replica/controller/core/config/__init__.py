"""What a controller is given: its settings, its switches and their hosts."""
