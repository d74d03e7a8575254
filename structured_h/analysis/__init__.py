"""Questions about a problem or a design: its diagnosis, its explanation and its dynamics."""
