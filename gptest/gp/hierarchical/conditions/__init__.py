"""How test conditions move life and its spread."""
