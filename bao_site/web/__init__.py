"""What every request goes through, and the answer to one that fails."""
