"""What is learnt from results. Arrays go in and arrays come out: no search is known here."""
