"""What is measured on a link: PAPR, errors, spectrum, intervals and closed forms."""
