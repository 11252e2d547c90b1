"""Choose where replicas go when every walk is a shortest one, and prove how good that choice is."""
