"""Fitting a life family: the one likelihood, its maximum and its bounds."""
