"""Place, route, install and measure replicated state in P4 networks."""
