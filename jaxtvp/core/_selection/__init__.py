"""What a bandwidth is chosen by."""
