"""Evaluating a run: statistics, the uncertainty budget, the verdict and the remarks."""
