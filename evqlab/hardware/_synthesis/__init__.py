"""Terms to gates: the cost layer, the start state and the mixers.

A cost layer is compiled once for each Hamiltonian, and γ only scales its phases. Read in this
order:

    tables           checks the terms, and picks the compiler for the kind of gate
    parities         writes them as a phase polynomial: a weighted sum of products of signs
    parts            what a compiler returns: blocks of gates that wait for γ
    exchange_layer   the compiler for controlled exchanges, which on qubits are CNOTs
      exchange_search    orders its exchanges: parity networks
    native_layer     the compiler for the diagonal gates: light shift, product and cz
      native_search      orders its additions modulo 2 and 3
      native_gates       makes its additions and exchanges from either of:
      light_shift_gates  small circuits of the light-shift gate
      product_gates      small circuits of the product gate and the cz
    equality         has shorter circuits for "equal?" between binary codes
    mixed_codes      serves hardware with both qutrits and one-hot codes
    mixers           the start state and the mixer of one variable
    mixer_layers     puts those on all variables, layer by layer

Whatever depends on one variable alone takes no gate of its own: that variable's mixer absorbs it.
"""
