"""What the commands share. Like a command's file, none of these loads numpy at its top."""
