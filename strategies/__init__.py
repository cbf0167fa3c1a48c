"""The stopping strategies that ship with gptest."""
