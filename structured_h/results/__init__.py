"""What a solve returns: the designs with their figures, and their files and views."""
