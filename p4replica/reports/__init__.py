"""Plans and measurements as people read them."""
