"""Links that have a rate, a delay and a loss, and the frames that they drop."""
