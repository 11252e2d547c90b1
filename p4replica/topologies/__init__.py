"""Networks, traffic and scenarios: their model, generators and file readers."""
