"""The interface to IPOPT, and the assembly of large sparse NLPs for it."""
