"""One measured run: start the network, send traffic, count, and compare the counts with the plan."""
