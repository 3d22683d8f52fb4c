"""From a `Program` to the terms of a Hamiltonian. `Encoding` takes these steps in order.

    groups         finds the binaries that spell one choice
    layout         puts groups and integers on sites
    constraints    finds those that need a penalty, and scales them to whole numbers
    penalties      chooses and tabulates a penalty for each
    objective      tabulates the objective, perhaps `reduced`

`tables` multiplies out products of linear forms. `qubit_form` and `candidates` choose among
encodings.
"""
