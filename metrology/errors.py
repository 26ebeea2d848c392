"""The exception that is raised for bad input."""


class InputError(ValueError):
    """Input that cannot be used. The text names the value, the cause and the remedy.

    The command line prints it and exits with 2; over MQTT it becomes `bad_request`.
    """
