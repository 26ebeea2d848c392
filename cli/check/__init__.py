"""The parts of `aliquot check`."""
