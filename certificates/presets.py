"""Texts that an operator can pick instead of typing. A German certificate translates them."""

DEFAULT_DISCARD_REASON = "Discarded by the operator"
DISCARD_REASONS = (
    "Air bubble",
    "Drop left on the tip",
    "Wrong volume set",
    "Vessel was touched",
    "Room out of limits",
)
OVERRIDE_REASONS = ("Agreed with the customer", "Sensor out of service", "Calibration at the place of use")
WORK_DONE = ("Adjusted", "Cleaned", "Lubricated", "Seal replaced", "Piston replaced", "Tip cone replaced")
"""Several are joined with ", "."""
