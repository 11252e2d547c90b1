"""Which switches and links work, and which controller is the primary."""
