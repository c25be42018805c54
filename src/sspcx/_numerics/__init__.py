"""What all fits need of linear algebra: factorisations, one BLAS thread, condensed vectors."""
