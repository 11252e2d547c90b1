"""From a scenario to a plan. Pure: nothing here imports Mininet, gRPC or os-ken."""
