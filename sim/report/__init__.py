"""From counts to figures, tables and exports."""
