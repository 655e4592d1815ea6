"""PyTensor plumbing that knows no statistics: Ops over loops, parts, and quick evaluation."""
