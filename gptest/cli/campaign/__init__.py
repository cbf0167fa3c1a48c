"""The commands of `gptest campaign`."""
