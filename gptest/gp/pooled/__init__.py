"""The model of Harris and Noack (2023): one curve for all cells."""
