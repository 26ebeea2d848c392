"""The parts of `aliquot init`."""
