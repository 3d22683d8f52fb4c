"""Integer programs from LP and MPS files, as Hamiltonians on qudits and on qubits.

`read_program` reads a file, and `random_program` draws a textbook problem. Both give a `Program`,
whose `encode` makes a Hamiltonian and whose `decode` turns a state back into values.
"""

import lazy_loader

# __init__.pyi lists the names. Each is loaded on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
