"""Documents of advice, plans and replays."""
