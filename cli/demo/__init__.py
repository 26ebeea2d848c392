"""The parts of `aliquot demo` and `aliquot simulate`. The daemon itself imports none of it."""
