"""The kinds of two-site gate that a machine may have."""

from evq.errors import InputError, one_of, switch

GATE_KINDS = ("exchange", "light_shift", "product", "cz")
WIDEST_FOR_CZ = 3
"""The cz gate is that of transmons, which hold qubits and qutrits."""


def chosen_gate(gate: str | None, native: bool | None, default: str = "exchange") -> str:
    """Settle the kind of gate that the arguments `gate` and `native` ask for.

    `native=True` is another name for "light_shift", and `native=False` for "exchange".

    >>> chosen_gate(None, True), chosen_gate("cz", None)
    ('light_shift', 'cz')
    """
    if native is None:
        return default if gate is None else one_of("gate", gate, GATE_KINDS)
    named = "light_shift" if switch("native", native) else "exchange"
    if gate is not None and one_of("gate", gate, GATE_KINDS) != named:
        raise InputError(f'gate: is "{gate}", but native={native} means "{named}". Give only gate')
    return named


def check_gate_fits(gate_kind: str, widest: int) -> None:
    """Refuse a kind of gate that does not exist on a site of `widest` levels."""
    if gate_kind == "cz" and widest > WIDEST_FOR_CZ:
        raise InputError(
            f'gate: "cz" acts on qubits and qutrits only, and a site has {widest} levels. Use '
            'gate="product", or a code such as hardware="qutrit_one_hot"'
        )
