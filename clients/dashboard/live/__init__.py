"""The Live page, on which a technician does the day's calibrations."""
