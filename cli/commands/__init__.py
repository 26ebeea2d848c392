"""The subcommands of `aliquot`, one module each."""
