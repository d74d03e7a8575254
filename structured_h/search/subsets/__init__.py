"""The engine for a full H: branch and bound on the pricing bound."""
