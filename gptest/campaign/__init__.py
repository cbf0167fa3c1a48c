"""Campaigns: ask and tell, strategies, the store, replay and planning."""
