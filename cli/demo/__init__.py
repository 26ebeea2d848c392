"""The parts of `aliquot demo` and `aliquot simulate`. `init` and `run` borrow the light ones."""
