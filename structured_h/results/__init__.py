"""What a solve returns: the verdict on a proposal, and its tables, plots and files."""
