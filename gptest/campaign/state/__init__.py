"""The state of a campaign, and the steps that change it."""
