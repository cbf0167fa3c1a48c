"""The likelihood of lives, and the estimates and bounds that come from it."""
