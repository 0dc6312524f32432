"""Noise distributions, and how budgets and libraries choose them."""
