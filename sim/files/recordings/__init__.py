"""Reading complex samples from the files that radios and instruments write."""
