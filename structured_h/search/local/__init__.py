"""Good structured designs without a proof, by descent."""
