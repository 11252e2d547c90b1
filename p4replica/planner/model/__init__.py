"""The problem that the solvers work on, what a placement costs, and the plan that they return."""
