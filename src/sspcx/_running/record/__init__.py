"""`record=`: a CSV file with a row for each result. `reading.py` has its format."""
