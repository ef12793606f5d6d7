"""A session: the RunEngine of a bench, with its safety and preflight."""
