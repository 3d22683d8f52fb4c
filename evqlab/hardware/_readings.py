"""Between a variable's values and the levels that are read on its sites."""

import numpy as np

from evqlab.hardware.codes import Code


def code_digits(code: Code) -> np.ndarray:
    """List, for each value of a variable, the level of each of its sites.

    >>> code_digits(Code(sites=(0, 1), dims=(2, 2), words=(0, 1, 2))).tolist()
    [[0, 0], [0, 1], [1, 0]]
    """
    digits = np.zeros((code.levels, len(code.sites)), int)
    for value, word in enumerate(code.words):
        for k in reversed(range(len(code.sites))):
            word, digits[value, k] = divmod(word, code.dims[k])
    return digits
