"""The OFDM link that makes radios superpose. It knows nothing of the emulator."""
