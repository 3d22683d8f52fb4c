"""Terms to gates: the cost layer, the start state and the mixers."""
