"""Wide constraints to gates, by adding their sums up in ancillas."""
