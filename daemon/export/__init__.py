"""Writes certificates into a folder as runs end."""
