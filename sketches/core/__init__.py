"""Building blocks shared by every sketch family."""
