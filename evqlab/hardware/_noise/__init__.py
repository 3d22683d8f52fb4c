"""Simulate one trajectory: a circuit with errors after given gates."""
