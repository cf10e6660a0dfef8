"""The parts of the receiver's transport half: packets and time. `transport_half.py` joins them."""
