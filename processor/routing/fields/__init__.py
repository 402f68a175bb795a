"""Reading the fields that a binding names out of JSON, in one compiled pass."""
