"""The replay and planning configurations that ship with gptest."""
