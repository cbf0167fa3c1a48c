"""A campaign's file."""
