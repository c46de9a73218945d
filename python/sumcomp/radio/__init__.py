"""Real radios: setting them up for the link, and finding their gains."""
