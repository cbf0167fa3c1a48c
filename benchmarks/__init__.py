"""Scripts that produce every figure quoted in the docs."""
