"""What was asked, is pending and was told, and the best of it."""
