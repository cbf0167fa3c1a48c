"""How a plan is found: the cells that it assumes, its simulated campaigns, and the search among designs."""
