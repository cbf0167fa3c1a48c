"""From tables to readings or lives."""
