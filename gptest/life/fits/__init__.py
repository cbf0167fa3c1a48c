"""Fitted distributions of life: one family, two populations, or several failure modes."""
