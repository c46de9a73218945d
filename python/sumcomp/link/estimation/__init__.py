"""What each end learns of channels, clocks and interference."""
