"""Who sends what and when. No module here does any input or output."""
