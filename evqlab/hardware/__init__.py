"""Circuits as gates: compile a run, route it on a chip, simulate noise, and score counts.

`to_gates` compiles, for a `Machine` if you give one. `noisy_probabilities` lets the gates fail, and
`score_counts` reads what a laboratory measured. See docs/hardware.md and docs/chip.md.
"""

import lazy_loader

# __init__.pyi lists the names. Each is loaded on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
