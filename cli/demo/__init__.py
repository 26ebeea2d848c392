"""What `aliquot demo` and `aliquot simulate` are made of. The daemon itself imports none of it."""
