"""What the report says. Each module turns stored results into the blocks of one or two sections."""
