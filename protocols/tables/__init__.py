"""Readers for CSV files and workbooks. Ambiguous input raises an error; nothing is guessed."""
