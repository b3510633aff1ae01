"""Define, model and tune the significant increase in credit risk."""
