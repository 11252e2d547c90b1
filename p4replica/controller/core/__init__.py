"""What is known of the network → the next steps. No thread, socket or clock."""
