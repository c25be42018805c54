"""What a problem and a result are, and the checks of what a user passes."""
