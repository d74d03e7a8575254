"""What a design's loops are like in time: their zeros, delays, interaction and tuning."""
