"""What a fit gives: its tables, its warnings, and its folder."""
