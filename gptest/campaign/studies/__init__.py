"""Replays and plans, which drive the live campaign over records."""
