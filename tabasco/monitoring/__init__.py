"""From catches to fish: removal estimates and trap counts."""
