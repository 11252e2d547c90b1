"""The problem that the solvers work on, what a placement costs, and the plan that they return.

Some words recur throughout the planner. A flow's *chain* is the states that it must pass, in order. Its *walk* is its
whole route, which may revisit a switch, and a *leg* is the part between two stops. A *stream* is the sync traffic from
one replica to another. A *target* is the most staleness, or error, that the user allows a state.
"""
