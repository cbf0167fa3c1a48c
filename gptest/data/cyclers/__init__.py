"""From a cycler's records against time to cycles."""
