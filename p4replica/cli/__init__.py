"""The p4replica command: a module for each subcommand, what they share, and the Mininet CLI."""
