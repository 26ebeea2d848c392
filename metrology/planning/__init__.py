"""Planning a run: the request, procedures, limits, and the order of the measurements."""
