"""From completed lives to the failure distribution."""
