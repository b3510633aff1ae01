"""SICR definitions and their models, after Botha and others: Defining and comparing SICR-events under IFRS 9."""
