"""From eggs to juveniles, and from those to returning adults (after Brun 2011, chapter VI)."""
