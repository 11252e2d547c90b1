"""Turn a placement into walks, and fit those under capacities or for the least congestion."""
