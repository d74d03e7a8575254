"""The best structured H, and its proof."""
