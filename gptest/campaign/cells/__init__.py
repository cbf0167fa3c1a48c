"""What a campaign knows of each cell."""
