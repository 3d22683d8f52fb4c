"""Put a circuit on a chip, so that every two-site gate sits on a link.

steps.py     gates → steps, of which the diagonal ones commute
sabre.py     steps → a layout and an itinerary of steps and swaps
swaps.py     a swap → the chip's own gates
circuit.py   all of these → the routed layers, and their counts
"""
