"""Systems described by their events, and the chains of the states that they reach."""
