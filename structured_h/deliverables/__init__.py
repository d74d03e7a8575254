"""What is handed to someone else: the report, the control room's sheet, and exported MIQPs."""
