"""A document for each analysis of curves or lives."""
