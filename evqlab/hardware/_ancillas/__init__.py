"""Wide constraints to gates, by adding their sums up in ancillas.

The table of a constraint doubles with each qubit that it reads, but an adder grows only in line.
In the order of the data:

    row_sum, fleet   where penalties on sums come from; fixed_point makes a fleet's sums whole
    constraints      each penalty in its forms: as terms, or as a running_sum
    planner          picks the form with fewer gates; bounds rules out hopeless tables
    sum_circuit      add, read, charge, uncompute; register picks the digits
    fourier_adder    adds addends to a register, by digit_phases
    multi_control    asks whether several sites are all at given levels
    scratch_space    lends ancillas, and uncomputes
"""
