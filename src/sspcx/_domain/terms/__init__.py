"""The user's own terms: names, scales, choices and signs, and tables that are written in them."""
